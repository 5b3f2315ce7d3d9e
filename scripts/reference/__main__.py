from scripts.reference import ROOT, WRITERS

for path, writer in WRITERS.items():
    (ROOT / path).write_text(writer(), "utf-8")
