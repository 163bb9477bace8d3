// Catches bad_alloc without naming it, so that a static C++ library leaves the class out.
#include "check.h"

#include <exception>
#include <typeinfo>

int main() {
    try {
        operator delete(operator new(opaque(size_t{1} << 60)));
    } catch (const std::exception &error) {
        CHECK(strcmp(error.what(), "std::bad_alloc") == 0 && strcmp(typeid(error).name(), "St9bad_alloc") == 0);
        return 0;
    }
    return 1;
}
