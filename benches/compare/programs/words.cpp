// Input for the C++ compiler: a word count, on common parts of the standard library.

#include <algorithm>
#include <iostream>
#include <map>
#include <sstream>
#include <string>
#include <unordered_map>
#include <vector>

int main() {
    std::unordered_map<std::string, int> counts;
    for (std::string line; std::getline(std::cin, line);) {
        std::istringstream words(line);
        for (std::string word; words >> word;) {
            ++counts[word];
        }
    }
    std::map<int, std::vector<std::string>, std::greater<>> by_count;
    for (const auto &[word, count] : counts) {
        by_count[count].push_back(word);
    }
    for (auto &[count, words] : by_count) {
        std::sort(words.begin(), words.end());
        for (const auto &word : words) {
            std::cout << count << ' ' << word << '\n';
        }
    }
}
