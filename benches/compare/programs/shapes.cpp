// Each thread keeps a table of objects of several classes, and replaces one at random in each step.

#include <array>
#include <memory>
#include <vector>

#include "harness.h"

namespace {

constexpr size_t SLOTS = 4096;
constexpr int STEPS = 4000000;

struct Shape {
    virtual ~Shape() = default;
    [[nodiscard]] virtual uint64_t weight() const = 0;
};

template <size_t Corners> class Polygon : public Shape {
    std::array<uint64_t, Corners> corners;

  public:
    explicit Polygon(uint64_t last) {
        corners.back() = last;
    }

    [[nodiscard]] uint64_t weight() const override {
        return corners.back() + Corners;
    }
};

template <size_t Corners> std::unique_ptr<Shape> make(uint64_t last) {
    return std::make_unique<Polygon<Corners>>(last);
}

uint64_t churn(uint64_t seed) {
    constexpr std::array MAKERS{make<1>, make<3>, make<4>, make<6>, make<10>, make<17>, make<30>, make<60>};
    std::vector<std::unique_ptr<Shape>> shapes(SLOTS);
    uint64_t checksum = 0;
    for (int step = 0; step < STEPS; step++) {
        auto &slot = shapes[below(&seed, SLOTS)];
        checksum += slot ? slot->weight() : 0;
        // Runs of one class, or mispredicted calls would be most of the time.
        slot = MAKERS[step / 64 % MAKERS.size()](seed);
    }
    return checksum;
}

} // namespace

int main() {
    return run_units([] { return on_threads(churn); });
}
