// A persistent trie on one thread: each update copies a path of shared nodes, and the last versions stay alive.

#include <array>
#include <deque>
#include <memory>

#include "harness.h"

namespace {

constexpr size_t FAN_OUT = 4;
constexpr size_t DEPTH = 9;
constexpr int UPDATES = 200000;
constexpr size_t VERSIONS_KEPT = 20000;

struct Node {
    std::array<std::shared_ptr<const Node>, FAN_OUT> children;
    uint64_t total = 0;
};

// A version in which `amount` is added along the path that `key` spells.
std::shared_ptr<const Node> with(const Node *old, uint64_t key, uint64_t amount) {
    std::shared_ptr<const Node> root;
    auto *link = &root;
    for (size_t level = 0; level <= DEPTH; level++, key /= FAN_OUT) {
        auto copy = old != nullptr ? std::make_shared<Node>(*old) : std::make_shared<Node>();
        copy->total += amount;
        auto *next = &copy->children[key % FAN_OUT];
        old = next->get();
        *link = std::move(copy);
        link = next;
    }
    return root;
}

uint64_t unit() {
    std::deque<std::shared_ptr<const Node>> versions(1);
    uint64_t seed = 1;
    uint64_t checksum = 0;
    for (int update = 0; update < UPDATES; update++) {
        versions.push_back(with(versions.back().get(), xorshift(&seed), update));
        if (versions.size() > VERSIONS_KEPT) {
            versions.pop_front();
            checksum += versions.front()->total;
        }
    }
    return checksum;
}

} // namespace

int main() {
    return run_units(unit);
}
