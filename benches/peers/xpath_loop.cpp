// xpath_loop QUERIES DOCUMENTS: runs every compiled XPath on every document, both one a line.
// Prints "document query count" for each pair that matches, then the seconds that the loop took.

#include <chrono>
#include <fstream>
#include <iostream>
#include <string>
#include <vector>

#include <pugixml.hpp>

int main(int argc, const char *const argv[]) {
    if (argc != 3) {
        return 2;
    }
    std::ifstream query_lines(argv[1]);
    std::ifstream document_lines(argv[2]);
    std::vector<pugi::xpath_query> queries;
    std::string line;
    while (std::getline(query_lines, line)) {
        queries.emplace_back(line.c_str());
    }

    const auto start = std::chrono::steady_clock::now();
    pugi::xml_document document;
    for (std::size_t number = 0; std::getline(document_lines, line); ++number) {
        if (!document.load_string(line.c_str(), pugi::parse_default | pugi::parse_ws_pcdata)) {
            return 1;
        }
        for (std::size_t query = 0; query < queries.size(); ++query) {
            const std::size_t count = queries[query].evaluate_node_set(document).size();
            if (count > 0) {
                std::cout << number << ' ' << query << ' ' << count << '\n';
            }
        }
    }
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    std::cout << taken.count() << '\n';
    return 0;
}
