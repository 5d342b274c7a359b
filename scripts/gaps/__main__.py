import argparse
import warnings

from scripts import gaps
from scripts.gaps.oh_patton import chance, steps, wrong_copula
from scripts.gaps.patton import joint, yen

if __name__ == "__main__":
    parts = {part.__name__: part for part in (chance, steps, wrong_copula, joint, yen)}
    parser = argparse.ArgumentParser(description=gaps.__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    names = parser.parse_args().parts
    if unknown := [name for name in names if name not in parts]:
        parser.error(f"there is no part {unknown[0]}")
    warnings.simplefilter("ignore")
    for name in names:
        parts[name]()
