"""What the rest of the system says about a symbol, and so which of two readings is meant."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace

from nsfd._language.latex.assignments import Assignment
from nsfd._language.latex.source import LatexError, two_readings
from nsfd._language.latex.strata import Strata
from nsfd._language.latex.symbols import Key, Names, Symbol, whole_symbol
from nsfd._language.latex.tree import Node
from nsfd._language.latex.vocabulary import MARKING_SUBSCRIPTS

_E, _PI = Symbol("e"), Symbol(r"\pi")
_D, _DELTA = Symbol("d"), Symbol(r"\Delta")
_STEPS = ("u", r"\theta", r"\Theta", r"\delta")  # Heaviside's and Dirac's, as is H
_FUNCTION_LETTERS = ("f", "g", "F", "G", r"\Phi", r"\Psi")


def variables_of(definition: Assignment) -> list[Symbol]:
    return [*filter(None, map(whole_symbol, definition.left.arguments))]


class Roles:
    """
    Attributes:
        alone: the symbols that stand somewhere as a plain factor, or are given a value.
        labels: the scripts of compartments and of definitions.
    """

    def __init__(
        self,
        equations: Sequence[Assignment],
        definitions: dict[Key, list[Assignment]],
        order: Node | None,
        time: Symbol,
        names: Names,
        strata: Strata,
        pi_is_stated: bool,
    ):
        self.time, self.names, self.strata, self.definitions = time, names, strata, definitions
        self.states = {self.key(x.left.symbol) for x in equations}
        self.right_sides = {x.left.symbol: x.trees[-1] for x in reversed(equations)}
        values = [x for each in definitions.values() for x in each]
        trees = [tree for x in [*equations, *values] for tree in x.trees]
        self.nodes = [node for tree in [*trees, *filter(None, [order])] for node in tree.walk()]
        self.nodes = [node for node in self.nodes if node.kind == "name"]
        self.alone = {node.symbol for node in self.nodes if node.is_plain_name}
        self.alone |= {x.left.symbol for x in values if x.left.kind == "value"}
        lefts = [x.left.symbol for x in [*equations, *values]]
        self.labels = {atom for x in lefts for atom in x.lower + x.upper}
        self.upper_labels = {atom for x in lefts for atom in x.upper}
        self.powers = {
            node.label
            for node in self.nodes
            if node.label
            and self.key(node.symbol) in self.states
            and not self.is_known(node.symbol._replace(upper=node.label))
        }
        self.raised: dict[Symbol, set[tuple[str, ...]]] = {}
        for node in self.nodes:
            self.raised.setdefault(node.symbol, set()).add(node.label)
        self.multiplied = {
            node.symbol for node in self.nodes if node.args and node.args[0].kind == "sum"
        }
        self.of_time = {x.symbol for x in self.nodes if x.args and x.args[0].symbol == time}
        self.pi_is_stated = pi_is_stated
        self.has_own_pi = False
        self.varying = self._varying()

    def key(self, symbol: Symbol) -> Key:
        return self.strata.place(symbol)[0]

    def is_known(self, symbol: Symbol) -> bool:
        key = self.key(symbol)
        return symbol == self.time or key in self.states or key in self.definitions

    def _keys_in(self, trees: Iterable[Node]) -> set[Key]:
        nodes = [node for tree in trees for node in tree.walk() if node.kind == "name"]
        symbols = [y for x in nodes for y in (x.symbol, x.symbol._replace(upper=x.label))]
        return {*map(self.key, [*symbols, *(Symbol(atom) for x in nodes for atom in x.label)])}

    def _varying(self) -> dict[Key, bool]:
        """What changes with the time, and whether that is through the state."""
        users: dict[Key, list[Key]] = {}
        for key, each in self.definitions.items():
            for other in self._keys_in(each[0].trees):
                users.setdefault(other, []).append(key)
        varying: dict[Key, bool] = {}
        for pending, has_state in (([*self.states], True), ([self.time.key()], False)):
            while pending:
                if (key := pending.pop()) not in varying:
                    varying[key] = has_state
                    pending += users.get(key, ())
        return varying

    def has_state(self, tree: Node) -> bool:
        return any(self.varying.get(key) for key in self._keys_in([tree]))

    def has_time(self, tree: Node) -> bool:
        return self.time.key() in self._keys_in([tree])

    def pi_is_constant(self, is_angle: bool) -> bool:
        """It is recruitment in many papers, but not within a sine."""
        if _PI.key() in self.names.fixed or _PI.key() in self.states:
            return False
        return self.pi_is_stated or is_angle

    def check_own_pi(self, angles: Collection[Key]) -> None:
        """Outside a sine, 2 pi is hardly a rate."""
        if _PI.key() in self.definitions or self.names.is_given(_PI.key()):
            return
        for key, (first, *_) in self.definitions.items():
            for node in (node for tree in first.trees for node in tree.walk()):
                texts = [arg.text or str(arg.symbol) for arg in node.args[:2]]
                if (
                    node.kind == "product"
                    and texts == ["2", r"\pi"]
                    and key not in angles
                    and key not in self.varying
                ):
                    cure = "Write its digits, or give pi a value in params=."
                    raise two_readings(node.at, "\\pi", "3.14159…", "a parameter", cure)

    def _is_stated(self, symbol: Symbol) -> bool:
        return self.is_known(symbol) or self.names.is_given(self.key(symbol))

    def _is_name(self, symbol: Symbol) -> bool:
        return symbol in self.alone or self.is_known(symbol) or self.names.is_given(symbol.key())

    def is_euler(self, node: Node, variables: Collection[Symbol]) -> bool:
        """Where e is a name as well, a decay or a function of the state is still an exponential."""
        exponent = node.exponent
        if (
            node.symbol != _E
            or not exponent
            or (self.is_known(_E._replace(upper=node.label)) and node.label)
        ):
            return False
        if node.is_upright or not (self._is_name(_E) or _E in variables):
            return True
        if exponent.kind == "number":
            return False
        is_decay = exponent.kind == "sum" and exponent.signs[0] == "-"
        if (is_decay and self._keys_in([exponent])) or self.varying.keys() & self._keys_in(
            [exponent]
        ):
            return True
        readings = "an exponential", "a power of the model's own e"
        cure = "Write \\exp(...), or put e in brackets."
        raise two_readings(node.at, "e with this exponent", *readings, cure)

    def has_label(self, node: Node, labelled: Symbol) -> bool:
        """Whether a superscript of letters or digits is part of the name, and no exponent."""
        label, key = node.label, self.key(labelled)
        if self.is_known(labelled) or (self.names.is_given(key) and not self._is_name(node.symbol)):
            return True
        siblings = self.raised.get(node.symbol, set())
        if all(atom.isdigit() for atom in label):
            is_counted = ("1",) in siblings or (
                label[0] in self.upper_labels and () not in siblings
            )
            return label == ("0",) or (is_counted and not self.is_known(node.symbol))
        if node.exponent and node.exponent.is_plain_name and self._is_name(node.exponent.symbol):
            letters = [node.exponent.symbol]
        else:
            letters = [Symbol(atom) for atom in label if not atom.isdigit()]
        if key.rank > self.key(node.symbol).rank:
            return not self.is_known(node.symbol)
        is_state = any(self.key(letter) in self.states for letter in letters)
        if self.key(node.symbol) in self.varying or label in self.powers:
            return False
        if all(map(self._is_name, letters)) and not is_state:
            if not all(atom in self.upper_labels for atom in label):
                return False
        elif is_state:
            if len(siblings) > 1 and () not in siblings:
                return True
        elif all(x in self.labels for x in label) or "".join(label) in ("max", "min", "in", "out"):
            return True
        elif not any(map(self._is_name, letters)):
            is_one_of_several = len(siblings) > 1 and () not in siblings
            if is_one_of_several or letters[1:] or label[0].isupper():
                return True
        name, exponent = self.names.of(key), "*".join(label).replace("\\", "")
        base = self.key(node.symbol).name()
        raise two_readings(
            node.at,
            str(labelled),
            f"the name {name}",
            f"the power {base}^({exponent})",
            f"Give {name} or {exponent} a value in params=, or write an upright label, or a base "
            "in brackets.",
        )

    def function_called(self, key: Key, node: Node) -> tuple[list[Symbol], Node] | None:
        """The variables and the body of a name that is defined with arguments."""
        own = [x for x in self.definitions.get(key, ()) if x.left.kind == "function"]
        if not own or key in self.states:
            return None
        if own[0].error:
            raise own[0].error
        variables, first = variables_of(own[0]), node.args[0]
        if variables == [self.time]:
            is_time = first.is_plain_name and first.symbol == self.time
            return (variables, own[0].trees[0]) if is_time or self._is_shifted(first) else None
        if len(variables) != len(node.args):
            if not node.args[1:] and first.kind == "sum":
                return None
            if not node.args[1:] and first.symbol == self.time:
                return None
            raise LatexError(node.at, f"{node.symbol} is defined with {len(variables)} arguments.")
        may_be_factor = first.kind == "sum" and not node.args[1:] and node.symbol in self.alone
        if may_be_factor and all(map(self.is_known, variables)):
            readings = "a function of the sum", "a product"
            raise two_readings(node.at, f"{node.symbol}(…)", *readings, "Add \\cdot.")
        return variables, own[0].trees[0]

    def _is_shifted(self, argument: Node) -> bool:
        """Whether it is the time and then further terms."""
        if argument.kind != "sum" or argument.signs[0] == "-":
            return False
        return argument.args[0].is_plain_name and argument.args[0].symbol == self.time

    def has_idle_arguments(self, symbol: Symbol, node: Node) -> bool:
        """Whether the brackets only say what a value depends on, as in lambda(I) for a lambda that
        is defined by I. A constant that is also written b(t) is the same at t - tau."""
        key = self.key(symbol)
        if key not in self.varying:
            return symbol in self.of_time and self._is_shifted(node.args[0])
        if key in self.states or not all(arg.is_plain_name for arg in node.args):
            return False
        used = self._keys_in(self.definitions[key][0].trees) if key in self.definitions else set()
        return all(self.key(arg.symbol) in used or arg.symbol == self.time for arg in node.args)

    def is_delayed(self, key: Key, node: Node) -> bool:
        return not node.args[1:] and key in self.varying and self._is_shifted(node.args[0])

    def without_time_arguments(self, product: Node) -> Node:
        """In (S + I)(t) the time is no factor."""
        args, signs = product.args[:1], product.signs[:1]
        for sign, arg in zip(product.signs[1:], product.args[1:], strict=True):
            is_applied = not sign and arg.kind == "brackets" and args[-1].kind != "name"
            if is_applied and self.has_state(args[-1]):
                inner = arg.args[0]
                if inner.is_plain_name and inner.symbol == self.time:
                    continue
                if self._is_shifted(inner):
                    readings = "the delay of what stands before it", "a factor"
                    cure = "Delay each name, or write \\cdot."
                    raise two_readings(arg.at, "this bracket", *readings, cure)
            args.append(arg)
            signs.append(sign)
        return replace(product, args=args, signs=signs)

    def check_operator(self, first: Node, second: Node) -> None:
        """Of two adjacent factors, the first may be a Laplacian or a differential."""
        if first.symbol not in (_DELTA, _D) or self.names.is_given(first.symbol.key()):
            return
        is_joined = first.is_upright or second.at - first.at <= len("d ")
        is_noise = is_joined and second.symbol.base == "W" and not self._is_stated(second.symbol)
        if first.symbol == _D and (is_noise or (first.is_upright and second.symbol == self.time)):
            readings = "a differential, as in a stochastic equation", "a parameter"
            cure = "Leave any noise out, or give d a value in params=."
            raise two_readings(first.at, f"the d before {second.symbol}", *readings, cure)
        if first.symbol == _DELTA and self.key(second.symbol) in self.states:
            readings = "the Laplacian of a partial differential equation", "a parameter"
            cure = "Use strata for the cells of a grid, or give Delta a value in params=."
            raise two_readings(first.at, "\\Delta before a compartment", *readings, cure)

    def check_alone(self, symbol: Symbol, at: int) -> None:
        mark, plain = MARKING_SUBSCRIPTS.get("".join(symbol.lower)), symbol._replace(lower=())
        if mark and self.key(plain) in self.states and not self._is_stated(symbol):
            readings = f"the compartment {plain} with {mark}", "a parameter"
            cure = f"Write {plain}(t) or {plain}(t - \\tau), or give it a value in params=."
            raise two_readings(at, str(symbol), *readings, cure)
        for each in self.definitions.get(self.key(symbol), ()):
            variables = variables_of(each)
            if not all(self.is_known(x) or x in self.alone for x in variables):
                raise LatexError(at, f"{symbol} is a function, and has no argument here. Add it.")

    def check_function_of_time(self, symbol: Symbol, at: int) -> None:
        plain = symbol._replace(accents=symbol.accents[:-1])
        if self._is_stated(symbol):
            return
        if plain not in self.right_sides:
            raise two_readings(
                at,
                f"{symbol}({self.time})",
                "a function of the time, whose equation or definition is missing",
                "a constant",
                f"Add its formula, or give {self.names.of(self.key(symbol))} a value in params=.",
            )

    def check_product(self, symbol: Symbol, node: Node, arguments: Callable[[], str]) -> None:
        """Nobody puts one name in brackets to multiply by it."""
        first, key = node.args[0], self.key(symbol)
        if symbol.base == "stay" and not self.names.is_given(key):
            raise LatexError(node.at, "a fixed stay is not read from LaTeX. Use nsfd.Model.")
        is_single = first.kind == "name" and (not first.args or self.is_known(first.symbol))
        is_factor = symbol in self.alone or symbol in self.multiplied or self.is_known(symbol)
        is_function = (is_single and not first.exponent) or (
            symbol.base in _FUNCTION_LETTERS
            and first.kind != "sum"
            and self.has_state(first)
            and not self.names.is_given(key)
        )
        is_of_time = self._is_shifted(first) and (symbol.base in _STEPS or symbol.base.isupper())
        is_of_time = is_of_time and not self._is_name(symbol)
        if node.args[1:] or is_of_time or (is_function and not is_factor):
            name, inner = self.names.of(key), arguments()
            factors = f"({inner})" if first.kind == "sum" else inner.replace(", ", "*")
            raise two_readings(
                node.at,
                f"{name}({inner})",
                f"a function of {inner}, which is never defined",
                f"the product {name}*{factors}",
                f"Add its formula, as in {symbol}({inner}) = ..., or write \\cdot for a product.",
            )
