from gmgn_problems import generate
from gmgn_problems.store import from_tree
def as_dataset(data, u=None): return from_tree(generate(data))
