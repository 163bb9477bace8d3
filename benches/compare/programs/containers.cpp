// Each thread sorts events into the standard library's node containers, copies them, and drops old ones.

#include <list>
#include <map>
#include <set>
#include <string>
#include <unordered_map>

#include "harness.h"

namespace {

constexpr int DAYS = 12;
constexpr int EVENTS_IN_A_DAY = 15000;
constexpr size_t DAYS_KEPT = 4;

struct Day {
    std::unordered_map<std::string, std::list<std::string>> pages_by_visitor;
    std::map<size_t, std::set<size_t>> visitors_by_page;
};

uint64_t analyse(uint64_t seed) {
    std::list<Day> history;
    uint64_t checksum = 0;
    for (int count = 0; count < DAYS; count++) {
        Day day;
        for (int event = 0; event < EVENTS_IN_A_DAY; event++) {
            const size_t visitor = below(&seed, 5000);
            const size_t page = below(&seed, 1000);
            auto &pages = day.pages_by_visitor["visitor number " + std::to_string(visitor)];
            pages.push_back("/catalogue/items/" + std::to_string(page) + std::string(page % 64, '-'));
            day.visitors_by_page[page].insert(visitor);
        }
        history.push_back(day);
        if (history.size() > DAYS_KEPT) {
            history.pop_front();
        }
        for (const auto &[visitor, pages] : history.front().pages_by_visitor) {
            checksum += visitor.size() + pages.back().size();
        }
    }
    return checksum;
}

} // namespace

int main() {
    return run_units([] { return on_threads(analyse); });
}
