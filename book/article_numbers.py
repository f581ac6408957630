"""The article's numbers and tables. They are read from data/results, so the text cannot drift from the results."""

from pathlib import Path

import pandas as pd

RESULTS = Path(__file__).parents[1] / "data" / "results"


def read(name: str) -> pd.DataFrame:
    """Return the stored table with this name."""
    return pd.read_csv(RESULTS / f"{name}.csv", comment="#")


def markdown(table: pd.DataFrame, headings: dict[str, str]) -> str:
    """Return some columns of a table as Markdown, under new headings."""
    chosen = table[list(headings)].rename(columns=headings).astype(object)
    return chosen.where(chosen.notna(), None).to_markdown(index=False, floatfmt=".3g")


def span(values: pd.Series, form: str = ".2g") -> str:
    """Return the range of some values as text, such as "8 to 15"."""
    return f"{values.min():{form}} to {values.max():{form}}"


verdicts = pd.concat(read(f"example_{number}_verdicts") for number in (1, 2, 3)).sort_values("result")
table_3, table_4 = read("numerical_dispersion_table_3"), read("table_4").set_index("method")
reading_3, reading_4 = read("table_3_reading"), read("table_4_reading").set_index("method")
search_3, search_4 = read("readings_of_table_3"), read("readings_of_table_4")
guesses = read("readings_of_our_guesses")
example_2 = read("numerical_dispersion_table_4").set_index("method")["l1_integral"]
limiters = table_4.loc[["koren", "van_leer", "superbee", "minmod", "mc"], "l1_integral"]
masses = read("example_2_ingredients").set_index("method")["mass_error"]
environment = read("environment").set_index("what")["value"]
beside_3 = table_3.merge(reading_3[["nx", "reading"]])
beside_4 = table_4.join(reading_4[["l1_against_ideal", "mean_square"]]).reset_index()
SUBSTITUTIONS = {
    "verdicts": "\n".join(f"- **{row.result}: {row.verdict}.** {row.reason}" for row in verdicts.itertuples()),
    "table_3": markdown(
        beside_3,
        {
            "nx": "intervals",
            "printed": "printed",
            "measured": "our $L^1$",
            "predicted": "predicted $L^1$",
            "reading": "mean square, $D = 0$",
        },
    ),
    "table_4": markdown(
        beside_4,
        {
            "method": "scheme",
            "paper_l1": "printed",
            "l1_integral": "our $L^1$",
            "l1_against_ideal": "$L^1$ against $D = 0$",
            "mean_square": "mean square",
        },
    ),
    "tally": ", ".join(f"{count} {verdict}" for verdict, count in verdicts["verdict"].value_counts().items()),
    "prediction_gap": f"{(table_3['ratio'] - 1).abs().max():.1%}",
    "over_printed": span(table_3["measured"] / table_3["printed"], ".0f"),
    "mmocaa_error": f"{table_4.loc['MMOCAA', 'l1_integral']:.2g}",
    "mmocaa_printed": f"{table_4.loc['MMOCAA', 'paper_l1']:.2g}",
    "limiter_errors": span(limiters),
    "best_of_any_steps": f"{read('example_2_steps')['l1_integral'].min():.2g}",
    "repaired_error": f"{table_4.loc['FluxMMOC (ours)', 'l1_integral']:.2g}",
    "both_coarse": f"{example_2['MMOCAA']:.2g}",
    "fine_grid": f"{example_2['MMOCAA, nx=1000']:.2g}",
    "fine_steps": f"{example_2['MMOCAA, nt=20000']:.2g}",
    "fine_steps_predicted": f"{example_2['predicted, nt=20000']:.1g}",
    "readings": span(pd.concat([reading_3["ratio"], reading_4["ratio"]]), ".2f"),
    "searched_3": len(search_3),
    "searched_4": len(search_4),
    "nearest_l1": f"{search_3.loc[search_3['measure'] == 'L1 integral', 'factor'].min():.2g}",
    "square_by_end_time": span(guesses.loc[guesses["nt"] == 200, "mean_square"]),
    "square_by_any_guess": span(guesses["mean_square"]),
    "example_3_mean_error": f"{read('example_3_grids').set_index('nx').loc[1000, 'l1_mean']:.2g}",
    "lagged_loss": f"{masses['MMOCAA, jacobian=lagged, adjust=none']:.0%}",
    "secant_loss": f"{100 * masses['MMOCAA, adjust=none']:.5f}%",
    "environment": ", ".join(f"{what} {value}" for what, value in environment.items()),
}
