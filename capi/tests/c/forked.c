/* Forks while another thread is inside dl_iterate_phdr, as one that takes a sample is before glibc 2.35. */
#include "check.h"

#include <link.h>

static pthread_barrier_t step;

static int wait_for_the_fork(struct dl_phdr_info *object, size_t size, void *unused) {
    (void)object, (void)size, (void)unused;
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    return 1;
}

static void *hold_the_list(void *unused) {
    dl_iterate_phdr(wait_for_the_fork, NULL);
    return unused;
}

static void take_samples(void) {
    alarm(10);
    for (int round = 0; round < 8; round++) {
        free(filled(MIB, 1));
    }
}

int main(void) {
    take_samples();
    pthread_barrier_init(&step, NULL, 2);
    pthread_t holder = start_thread(hold_the_list, NULL);
    pthread_barrier_wait(&step);
    run_in_child(take_samples);
    pthread_barrier_wait(&step);
    join_thread(holder);
}
