"""What the benchmark scripts share: running replications on all cores, and printing tables."""

from loky import ProcessPoolExecutor

from nccs_cli.runtime.cores import thread_count


def replicate(function, jobs):
    """`map` over worker processes that each use one core."""
    one_core = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"], "1")
    with ProcessPoolExecutor(thread_count(None), env=one_core) as pool:
        return list(pool.map(function, jobs))


def print_table(title, headings, rows):
    """As Markdown, ready for docs/benchmarks.md."""
    print(f"\n### {title}\n")
    for row in [headings, ["---"] * len(headings), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def with_error(result, measure):
    return f"{result[measure]:.3f} ± {result[measure + '_se']:.3f}"
