"""What a validation says, by simulation or by a back-test."""

from dataclasses import replace

from gridsense.errors import counted, listing, plural
from gridsense.outcomes import BackTest, ValidationOutcome
from gridsense.report import verdicts
from gridsense.report import wording as say
from gridsense.report.summaries import filters, next_steps, reliability
from gridsense.report.summaries.parts import Summary, TextTable, back_test_table

_KEEP_THE_LAYOUT = "write the report on this layout, with gridsense compare --report FILE."


def of_validation(result: ValidationOutcome, verbose: bool) -> Summary:
    summary = _of_back_test(result, result.back_test) if result.back_test else _of_simulation(result)
    context = result.context
    found = result.reliability
    tables = list(summary.tables)
    if verbose or {"limits", "loading_limit"} & context.inputs.keys():
        tables += reliability.detection_tables(context, {"": found})
    if verbose:
        tables += reliability.coverage_tables(found)
    calls = _wrong_call_line(result)
    return replace(
        summary,
        verdict=[*summary.verdict, *(calls if context.is_of_limits else ()), *reliability.margin_line(found)],
        tables=tables,
        details=[
            *filters.beside_the_filter(context, result.overall.predicted_rms, result.rms_static, result.rms_if_biased),
            reliability.coverage_line(context, found, result.trials),
            *reliability.detection_line(context, found),
            *(() if context.is_of_limits else calls),
        ],
        is_sure=summary.is_sure and reliability.margin_holds(found),
    )


def _wrong_call_line(result: ValidationOutcome) -> list[str]:
    observed = result.reliability.wrong_calls
    predicted = result.wrong_calls_after
    if observed is None or predicted is None:
        return []
    if not result.context.is_of_limits and say.calls_text(max(predicted, observed.mean)) == "0":
        return []
    low, high = observed.interval
    text = (
        f"Wrong calls at any one time: {say.calls_text(predicted)} were predicted, and {say.calls_text(observed.mean)} "
        f"occurred, with a {result.confidence * 100:g} % interval of {say.calls_text(low)} to {say.calls_text(high)}."
    )
    return [f"{text} Plan on those that occurred." if predicted < low else text]


def _of_simulation(result: ValidationOutcome) -> Summary:
    estimator = "filter" if result.context.grid is None else "nonlinear estimator"
    verdict = [
        _figures_text(result, f"In {counted(result.trials, 'trial')} of the {estimator}"),
        verdicts.validation_verdict(result.overall, result.trials, result.confidence),
    ]
    doubtful = [name for name, check in result.by_scenario.items() if not check.agrees]
    if doubtful:
        verdict.append(f"Taken alone, it fails in the {plural('scenario', len(doubtful))} {listing(doubtful)}.")
    is_sure = result.agrees and not doubtful
    if is_sure:
        next_step = next_steps.to_heed_a_warning(result.context) or _KEEP_THE_LAYOUT
    else:
        next_step = "run this again with another --seed. If it fails again, trust the simulation."
    headline = "The prediction holds" if result.agrees else "The linear prediction fails here"
    return Summary(headline, verdict, next_step, [_checks_table(result)], is_sure=is_sure)


def _of_back_test(result: ValidationOutcome, test: BackTest) -> Summary:
    context = result.context
    which = "the later" if context.inputs.get("hold_out") == "last" else "alternate"
    how = f"In a back-test on {counted(test.times, 'time')} in {which} {test.period_name}s"
    verdict = [_figures_text(result, how), verdicts.back_test_verdict(test)]
    headline = "The prediction holds" if result.agrees else "The prediction fails here"
    next_step = next_steps.to_heed_a_warning(context) or _KEEP_THE_LAYOUT
    return Summary(headline, verdict, next_step, [back_test_table(context, {"": test})], is_sure=result.agrees)


def _figures_text(result: ValidationOutcome, how: str) -> str:
    context = result.context
    check = result.overall
    digits = min(say.digits_apart(check.observed_rms, check.predicted_rms), 4)
    observed = say.error_text(check.observed_rms, context.unit, digits)
    predicted = say.error_text(check.predicted_rms, context.unit, digits)
    noun = say.meter_noun(context)
    meters = f"a {noun}" if len(result.meters) == 1 else f"{noun}s"
    return (
        f"{how}, with {meters} at {say.where(context, result.meters)}, the {say.rms_name(context)} is {observed}. "
        f"The prediction is {predicted}."
    )


def _checks_table(result: ValidationOutcome) -> TextTable:
    overall_name = "all, weighted" if result.by_scenario else ""
    rows = [
        {
            "Scenario": name,
            "Predicted RMS": say.figure(check.predicted_rms, 4),
            "Observed RMS": say.figure(check.observed_rms, 4),
            f"{result.confidence * 100:g} % interval": " to ".join(say.figure(end, 4) for end in check.rms_interval),
            "Agrees": "yes" if check.agrees else "no",
        }
        for name, check in (*result.by_scenario.items(), (overall_name, result.overall))
    ]
    return TextTable(say.error_title(result.context.target), rows, ["Scenario", "Agrees"])
