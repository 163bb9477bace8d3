// A program that takes the address of free, or with WRAPPER defined, a library that wraps that function.
#include "check.h"

#include <dlfcn.h>

#ifdef WRAPPER
void free(void *block) noexcept {
    static auto *next = reinterpret_cast<void (*)(void *)>(dlsym(RTLD_NEXT, "free"));
    next(block);
}
#else
int main() {
    void (*volatile give)(void *) = free;
    give(malloc(1));
    for (int round = 0; round < 1000; round++) {
        operator delete(operator new(opaque(40)));
    }
}
#endif
