// A key-value store on one thread: a chained hash table whose values are set, appended to and deleted.

#include <string.h>

#include "harness.h"

enum { KEYS = 200000, BUCKETS = 131072, COMMANDS = 700000 };

struct entry {
    struct entry *next;
    char *key;
    char *value;
    size_t length;
};

// The link that leads to the entry for `key`, or the null one that ends its chain.
static struct entry **find(struct entry **buckets, const char *key) {
    size_t hash = 0;
    for (const char *letter = key; *letter != 0; letter++) {
        hash = hash * 31 + (unsigned char)*letter;
    }
    struct entry **link = &buckets[hash % BUCKETS];
    while (*link != NULL && strcmp((*link)->key, key) != 0) {
        link = &(*link)->next;
    }
    return link;
}

static size_t erase(struct entry **link) {
    struct entry *entry = *link;
    const size_t length = entry->length;
    *link = entry->next;
    free(entry->key);
    free(entry->value);
    free(entry);
    return length;
}

static void append(struct entry **link, const char *key, size_t length) {
    if (*link == NULL) {
        *link = checked(calloc(1, sizeof **link));
        (*link)->key = checked(strdup(key));
    }
    struct entry *entry = *link;
    entry->value = checked(realloc(entry->value, entry->length + length));
    memset(entry->value + entry->length, 'v', length);
    entry->length += length;
}

static uint64_t unit(void) {
    struct entry **buckets = checked(calloc(BUCKETS, sizeof(void *)));
    uint64_t seed = 1;
    uint64_t checksum = 0;
    for (int command = 0; command < COMMANDS; command++) {
        char key[32];
        (void)snprintf(key, sizeof key, "user:%zu", below(&seed, below(&seed, KEYS) + 1));
        struct entry **link = find(buckets, key);
        if (*link != NULL && below(&seed, 3) == 0) {
            checksum += erase(link);
        } else {
            append(link, key, 1 + below(&seed, 200));
        }
    }
    for (int bucket = 0; bucket < BUCKETS; bucket++) {
        while (buckets[bucket] != NULL) {
            checksum += erase(&buckets[bucket]);
        }
    }
    free(buckets);
    return checksum;
}

int main(void) {
    return run_units(unit);
}
