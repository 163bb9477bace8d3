// An empty program. Takes `nothing|malloc [status]`; with `status` it prints what the kernel knows of it.

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int main(int argc, char **argv) {
    if (argc > 1 && strcmp(argv[1], "malloc") == 0) {
        free(malloc(1));
    }
    if (argc > 2) {
        char status[4096];
        const ssize_t length = read(open("/proc/self/status", O_RDONLY), status, sizeof status);
        if (length <= 0 || write(STDOUT_FILENO, status, (size_t)length) != length) {
            return EXIT_FAILURE;
        }
    }
    return EXIT_SUCCESS;
}
