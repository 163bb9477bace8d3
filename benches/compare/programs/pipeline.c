// One thread makes messages of 16 to 271 bytes, and the other frees them. They travel through a pipe, in lists.

#include <unistd.h>

#include "harness.h"

enum { LISTS = 3000, MESSAGES_IN_A_LIST = 1000, LISTS_UNDER_WAY = 16 };

struct message {
    struct message *next;
    size_t size;
};

// The lists go forward, and a token for each comes back.
static int forward[2];
static int back[2];

static void send_to(const int ends[2], void *pointer) {
    if (write(ends[1], &pointer, sizeof pointer) != sizeof pointer) {
        abort();
    }
}

static void *receive_from(const int ends[2]) {
    void *pointer = NULL;
    if (read(ends[0], &pointer, sizeof pointer) != sizeof pointer) {
        abort();
    }
    return pointer;
}

static uint64_t produce(uint64_t seed) {
    for (int sent = 0; sent < LISTS; sent++) {
        struct message *list = receive_from(back);
        for (int index = 0; index < MESSAGES_IN_A_LIST; index++) {
            const size_t size = sizeof *list + below(&seed, 256);
            struct message *message = checked(malloc(size));
            *message = (struct message){.next = list, .size = size};
            list = message;
        }
        send_to(forward, list);
    }
    return 0;
}

static uint64_t consume(void) {
    uint64_t checksum = 0;
    for (int received = 0; received < LISTS; received++) {
        for (struct message *list = receive_from(forward); list != NULL;) {
            struct message *message = list;
            list = message->next;
            checksum += message->size;
            free(message);
        }
        send_to(back, NULL);
    }
    return checksum;
}

static uint64_t take_a_side(uint64_t seed) {
    return seed % 2 == 0 ? produce(seed) : consume();
}

static uint64_t unit(void) {
    return on_threads(take_a_side);
}

int main(void) {
    if (pipe(forward) != 0 || pipe(back) != 0) {
        return EXIT_FAILURE;
    }
    for (int token = 0; token < LISTS_UNDER_WAY; token++) {
        send_to(back, NULL);
    }
    return run_units(unit);
}
