"""
Keeps a umockdev testbed for a test that does not itself run under umockdev. Prints its folder, then
answers each line of JSON, [method, argument...], by calling the testbed and printing a line.
"""

import importlib
import json
import sys

importlib.import_module("gi").require_version("UMockdev", "1.0")
testbed = importlib.import_module("gi.repository.UMockdev").Testbed.new()
print(testbed.get_root_dir(), flush=True)
for line in sys.stdin:
    method, *arguments = json.loads(line)
    print(getattr(testbed, method)(*arguments), flush=True)
