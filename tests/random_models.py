"""Hypothesis strategies for models."""

from hypothesis import strategies as st

import nsfd

RATES = [
    "{k}*{source}",
    "{k}*{source}*{other}",
    "{k}*{source}*{other}/N",
    "{k}*{source}^2",
    "{k}*{source}*{other}/(1 + {third}^2)",
    "{k}*(1 - exp(-{source}))*{other}",
    "{k}*{source}*(1 + cos(t)^2)",
]


class RandomModel:
    def __init__(self, start, flows, values):
        self.start, self.flows, self.values = start, flows, values

    def header(self):
        lines = [f"{name}(0) = {value!r}" for name, value in self.start.items()]
        lines += [f"{name} = {value!r}" for name, value in self.values.items()]
        return [*lines, f"N = {' + '.join(self.start)}"]

    def as_flows(self):
        return nsfd.Model(
            "\n".join(self.header() + [f"{a} -> {b} : {rate}" for a, b, rate in self.flows])
        )

    def as_equations(self):
        lines = self.header()
        for name in self.start:
            terms = [f"+ {rate}" for _, target, rate in self.flows if target == name]
            terms += [f"- {rate}" for source, _, rate in self.flows if source == name]
            lines.append(f"d{name}/dt = 0 {' '.join(terms)}")
        return nsfd.Model("\n".join(lines))

    def __repr__(self):
        return self.as_flows().to_text()


@st.composite
def random_models(
    draw, closed=True, rates=RATES, amounts=(0.0, 0.0, 1e-9, 0.3, 1.0, 7.0), largest=7
):
    names = [f"x{i}" for i in range(draw(st.integers(2, largest)))]
    start = {name: draw(st.sampled_from(amounts)) for name in names}
    start[draw(st.sampled_from(names))] = 1.0
    symbolic = draw(st.booleans())
    count = draw(st.integers(1, 3 * len(names)))
    numbers = draw(st.lists(st.integers(1, 3000), min_size=count, max_size=count, unique=True))
    flows, values = [], {}
    for index, thousandths in enumerate(numbers):
        source, target = draw(st.permutations(names))[:2]
        other, third = draw(st.sampled_from(names)), draw(st.sampled_from(names))
        k = f"k{index}" if symbolic else thousandths / 1000
        if symbolic:
            values[k] = thousandths / 1000
        rate = draw(st.sampled_from(rates)).format(k=k, source=source, other=other, third=third)
        kind = (
            "transfer" if closed else draw(st.sampled_from(["transfer"] * 3 + ["sink", "source"]))
        )
        flows.append(
            {
                "transfer": (source, target, rate),
                "sink": (source, "", rate),
                "source": ("", target, f"{k}"),
            }[kind]
        )
    return RandomModel(start, flows, values)
