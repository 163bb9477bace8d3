// Takes a command, and makes one run of it the unit of work. The checksum is that of its last output.

#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "harness.h"

static void run(char **command, int output) {
    if (ftruncate(output, 0) != 0 || lseek(output, 0, SEEK_SET) != 0) {
        abort();
    }
    // Not `vfork` or `posix_spawn`: their caller cannot be stopped until its child has got to `exec`.
    const pid_t child = fork();
    if (child == 0) {
        dup2(output, STDOUT_FILENO);
        execvp(command[0], command);
        perror(command[0]);
        _exit(EXIT_FAILURE);
    }
    int status = 0;
    if (child < 0 || waitpid(child, &status, 0) != child || status != 0) {
        _exit(EXIT_FAILURE);
    }
}

int main(int argc, char **argv) {
    // In memory, so that no run waits for a disk.
    FILE *output = fdopen(memfd_create("output", 0), "r");
    if (argc < 2 || output == NULL) {
        return EXIT_FAILURE;
    }
    report_done();
    while (prompted() != 0) {
        run(argv + 1, fileno(output));
        report_done();
    }
    struct rusage usage;
    if (fseek(output, 0, SEEK_SET) != 0 || getrusage(RUSAGE_CHILDREN, &usage) != 0) {
        return EXIT_FAILURE;
    }
    uint64_t checksum = 0;
    for (int byte = getc(output); byte != EOF; byte = getc(output)) {
        checksum = checksum * 31 + (uint64_t)byte;
    }
    printf("checksum %" PRIu64 "\npeak %f\n", checksum, (double)usage.ru_maxrss / 1024);
    return EXIT_SUCCESS;
}
