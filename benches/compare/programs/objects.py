"""Everyday Python: JSON, dictionaries, strings and syntax trees.

Does a unit of work for each line on stdin, as the programs on harness.h do.
"""

import ast
import json
import sys
from collections import defaultdict

FUNCTION = """
def total_{0}(orders, limit={0}):
    paid = [order for order in orders if order["paid"] and order["id"] < limit]
    return {{"count": len(paid), "cents": sum(order["cents"] * 2 for order in paid)}}
"""


def group_orders(count: int) -> int:
    """Send orders through JSON, and group them by tag."""
    orders = [
        {
            "id": index,
            "title": f"order {index} " * (index % 5),
            "tags": [f"tag{index % prime}" for prime in (7, 101, 1009)],
        }
        for index in range(count)
    ]
    titles: defaultdict[str, list[list[str]]] = defaultdict(list)
    for order in json.loads(json.dumps(orders)):
        for tag in order["tags"]:
            titles[tag].append(order["title"].upper().split())
    return sum(len(str(words)) for words in titles.values())


def parse_functions(count: int) -> int:
    """Parse a module, and print its tree."""
    source = "".join(FUNCTION.format(index) for index in range(count))
    return len(ast.dump(ast.parse(source)))


def main() -> None:
    """Say when it is ready and after each unit, and print the checksum at the end."""
    checksums: set[int] = set()
    print("done", flush=True)
    for _ in sys.stdin:
        checksums.add(group_orders(8000) + parse_functions(100))
        print("done", flush=True)
    (checksum,) = checksums
    print(f"checksum {checksum}")


if __name__ == "__main__":
    main()
