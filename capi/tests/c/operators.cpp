// C++'s new and delete in every form, as a program or as a library that C opens.
#include "check.h"

#include <algorithm>
#include <avalloc.h>
#include <exception>
#include <initializer_list>
#include <malloc.h>
#include <new>
#include <sys/resource.h>

namespace {

// Each form takes its block from the heap that mallinfo2 counts, and gives it back.
template <typename New, typename Delete> void check_pair(size_t align, New take, Delete give) {
    for (size_t size : {size_t{0}, size_t{24}, 100 * KIB, 5 * MIB}) {
        size_t before = mallinfo2().uordblks;
        void *block = take(size);
        size_t with_block = mallinfo2().uordblks;
        CHECK(is_aligned(block, align) && with_block > before && with_block >= before + size);
        give(block, size);
        CHECK(mallinfo2().uordblks < with_block);
    }
}

void check_forms() {
    constexpr size_t WIDE = 4096;
    constexpr std::align_val_t ALIGN{WIDE};
    check_pair(16, [](size_t size) { return operator new(size); }, [](void *block, size_t) { operator delete(block); });
    check_pair(
        16, [](size_t size) { return operator new[](size); },
        [](void *block, size_t size) { operator delete[](block, size); });
    check_pair(
        16, [](size_t size) { return operator new(size, std::nothrow); },
        [](void *block, size_t size) { operator delete(block, size); });
    check_pair(
        WIDE, [=](size_t size) { return operator new(size, ALIGN); },
        [=](void *block, size_t size) { operator delete(block, size, ALIGN); });
    check_pair(
        16, [](size_t size) { return operator new[](size); }, [](void *block, size_t) { operator delete[](block); });
    check_pair(
        WIDE, [=](size_t size) { return operator new[](size, ALIGN); },
        [=](void *block, size_t size) { operator delete[](block, size, ALIGN); });
    check_pair(
        WIDE, [=](size_t size) { return operator new(size, ALIGN, std::nothrow); },
        [=](void *block, size_t) { operator delete(block, ALIGN); });
    check_pair(
        WIDE, [=](size_t size) { return operator new[](size, ALIGN, std::nothrow); },
        [=](void *block, size_t) { operator delete[](block, ALIGN); });
    check_pair(
        16, [](size_t size) { return operator new(size, std::nothrow); },
        [](void *block, size_t) { operator delete(block, std::nothrow); });
    check_pair(
        16, [](size_t size) { return operator new[](size, std::nothrow); },
        [](void *block, size_t) { operator delete[](block, std::nothrow); });
    check_pair(
        WIDE, [=](size_t size) { return operator new(size, ALIGN, std::nothrow); },
        [=](void *block, size_t) { operator delete(block, ALIGN, std::nothrow); });
    check_pair(
        WIDE, [=](size_t size) { return operator new[](size, ALIGN, std::nothrow); },
        [=](void *block, size_t) { operator delete[](block, ALIGN, std::nothrow); });
    // It takes its buffer with the nothrow form, and gives it to the plain delete.
    int numbers[1000] = {1};
    std::stable_sort(numbers, numbers + COUNT(numbers));
    CHECK(numbers[COUNT(numbers) - 1] == 1);
}

template <typename New> bool throws_bad_alloc(New take) {
    try {
        operator delete(take());
    } catch (const std::bad_alloc &) {
        return true;
    }
    return false;
}

void check_failure() {
    constexpr size_t TOO_MUCH = size_t{1} << 60;
    CHECK(throws_bad_alloc([] { return operator new(TOO_MUCH); }));
    CHECK(throws_bad_alloc([] { return operator new(TOO_MUCH, std::align_val_t{64}); }));
    CHECK(operator new(TOO_MUCH, std::nothrow) == nullptr);
    // The nothrow forms call the new-handler too, and catch what it throws.
    static int calls = 0;
    std::set_new_handler([] {
        if (++calls % 3 == 0) {
            throw std::bad_alloc();
        }
    });
    CHECK(operator new[](TOO_MUCH, std::nothrow) == nullptr);
    CHECK(operator new(TOO_MUCH, std::align_val_t{64}, std::nothrow) == nullptr);
    CHECK(throws_bad_alloc([] { return operator new(TOO_MUCH); }));
    CHECK(calls == 9 && std::uncaught_exceptions() == 0 && !std::current_exception());
    std::set_new_handler(nullptr);
}

void *reserve = nullptr;

void check_new_handler() {
    const rlimit limit{300 * MIB, 300 * MIB};
    // Only a limit of avalloc's own leaves room that another allocator could serve from.
    CHECK(getenv("AVALLOC_LIMIT") != nullptr || setrlimit(RLIMIT_AS, &limit) == 0);
    reserve = operator new(200 * MIB);
    std::set_new_handler([] {
        operator delete(reserve);
        std::set_new_handler(nullptr);
    });
    void *block = operator new(200 * MIB);
    CHECK(std::get_new_handler() == nullptr);
    operator delete(block);
}

} // namespace

extern "C" void check_operators() {
    check_forms();
    check_failure();
    check_new_handler();
    // The header works from C++.
    avalloc_stats stats{};
    CHECK(avalloc_get_stats(&stats, sizeof stats) == sizeof stats && stats.peak_resident_bytes >= 200 * MIB);
}

int main() {
    check_operators();
}
