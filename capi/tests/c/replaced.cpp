// A program that replaces the plain new and delete, or with MALLOC defined, malloc and free. The other forms must
// come to its functions: their blocks are in no heap.
#include "check.h"

#include <malloc.h>
#include <new>

namespace {

alignas(16) char blocks[MIB];
size_t used = 0;
size_t live = 0;

void *take(size_t size) {
    CHECK(size < sizeof blocks - used);
    void *block = blocks + used;
    used += size / 16 * 16 + 16;
    live++;
    return block;
}

void give(void *block) {
    if (block >= blocks && block < blocks + sizeof blocks) {
        live--;
    }
}

template <typename New, typename Delete> void check_pair(New take_one, Delete give_one) {
    size_t before = live;
    void *block = take_one();
    CHECK(live == before + 1);
    give_one(block);
    CHECK(live == before);
}

} // namespace

#ifdef MALLOC
void *malloc(size_t size) noexcept {
    return take(size);
}

void free(void *block) noexcept {
    give(block);
}
#else
void *operator new(size_t size) {
    if (size > sizeof blocks) {
        throw std::bad_alloc();
    }
    return take(size);
}

void operator delete(void *block) noexcept {
    give(block);
}
#endif

int main() {
    // Twice, since the first call of each may take another way.
    // NOLINTBEGIN(clang-analyzer-cplusplus.NewDelete): this program's `new` does return static memory.
    for (int round = 0; round < 2; round++) {
        check_pair([] { return operator new(40); }, [](void *block) { operator delete(block, 40); });
        check_pair([] { return operator new[](40); }, [](void *block) { operator delete[](block); });
        check_pair([] { return operator new[](40); }, [](void *block) { operator delete[](block, 40); });
        check_pair([] { return operator new(40, std::nothrow); }, [](void *block) { operator delete(block); });
        check_pair([] { return operator new[](40, std::nothrow); },
                   [](void *block) { operator delete[](block, std::nothrow); });
#ifndef MALLOC
        CHECK(operator new[](2 * MIB, std::nothrow) == nullptr);
#endif
    }
    // NOLINTEND(clang-analyzer-cplusplus.NewDelete)
    CHECK(malloc_usable_size(memalign(64, MIB)) >= MIB);
}
