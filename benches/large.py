"""The default fit against the fastest peers on large real problems: wide text, nested categories, genes and images."""

from pathlib import Path

from contest import Case, contest_parser, print_contest
from problems import chosen
from sets import add_data_option, find

RIDGE, LASSO = ("liblinear-dual", "liblinear-newton"), ("liblinear-l1", "skglm")
# LIBLINEAR would penalise an intercept, so the problems that it takes part in have none.
CASES = {
    "nouns-l2": Case("wordnet_nouns", "logistic", RIDGE, ("--l2=1e-6", "--no-intercept")),
    "nouns-l1": Case("wordnet_nouns", "logistic", LASSO, ("--l1=3e-6", "--no-intercept")),
    "flights-l2": Case("flights", "logistic", RIDGE, ("--l2=3e-6", "--no-intercept")),
    "flights-l1": Case("flights", "logistic", LASSO, ("--l1=3e-6", "--no-intercept")),
    "claims-poisson": Case("bemtpl", "poisson", ("glum", "glmnet"), ("--l1=1e-5",)),
    "mice-lasso": Case("mice", "squared", ("celer", "skglm", "glmnet"), ("--l1=5.8e-5",)),
    "fashion-l2": Case("fashion", "multinomial", ("sklearn",), ("--l2=1.4e-5",)),
    "fashion-l1": Case("fashion", "multinomial", ("glmnet",), ("--l1=3e-4",)),
    "wordnet-l2": Case("wordnet", "multinomial", ("sklearn",), ("--l2=8.5e-6",)),
    "wordnet-l1": Case("wordnet", "multinomial", ("glmnet",), ("--l1=3e-5",)),
}


def main() -> None:
    parser = contest_parser(__doc__, CASES)
    add_data_option(parser)
    options = parser.parse_args()

    def prepare(name: str) -> tuple[Case, Path | None]:
        return CASES[name], find(CASES[name].data, options.data)

    print_contest(chosen(options.cases, CASES), prepare, options)


if __name__ == "__main__":
    main()
