"""yara_x_scan.py RULES... FOLDER: print "path: N", the number of rules that YARA-X matches in each file."""
import sys
from pathlib import Path

import yara_x

*sources, folder = map(Path, sys.argv[1:])
compiler = yara_x.Compiler(relaxed_re_syntax=True)
for number, source in enumerate(sources):
    compiler.new_namespace(f"n{number}")
    compiler.add_source(source.read_text(errors="replace"), origin=str(source))
scanner = yara_x.Scanner(compiler.build())
scanner.console_log(lambda message: None)
for path in folder.rglob("*"):
    if path.is_file() and not path.is_symlink():
        print(f"{path}: {len(scanner.scan_file(str(path)).matching_rules)}")
