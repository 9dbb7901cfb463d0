"""What a model declares: types, objects, predicates and functions."""

from collections.abc import Iterator, Sequence

from solplan_planner.readers.ppddl.parse.syntax import (
    Form,
    Node,
    Word,
    expect_form,
    expect_word,
    number,
    suggestion,
    unexpected,
)
from solplan_planner.readers.ppddl.terms import Parameters


class Vocabulary:
    """Declare the types first, and all objects before any parameters are read."""

    def __init__(self) -> None:
        self.predicates: dict[str, int] = {}
        self.functions: dict[str, int] = {}
        self.objects: dict[str, set[str]] = {}
        self._parents: dict[str, set[str]] = {"object": set()}
        self._members: dict[frozenset[str], tuple[str, ...]] = {}

    def declare_types(self, section: Form) -> None:
        for word, parents in _typed(section.rest):
            self._parents.setdefault(_name(word), set()).update(parent.text for parent in parents)
            for parent in parents:
                self._parents.setdefault(_name(parent), set())

    def declare_objects(self, section: Form) -> None:
        for word, types in _typed(section.rest):
            kinds = self.objects.setdefault(_name(word), {"object"})
            pending = list(self._types(types))
            while pending:
                if (kind := pending.pop()) not in kinds:
                    kinds.add(kind)
                    pending.extend(self._parents[kind])

    def declare_predicates(self, section: Form) -> None:
        for item in section.rest:
            self._declare(expect_form(item, "a predicate"), self.predicates)

    def declare_functions(self, section: Form) -> None:
        items = iter(_detach_dashes(section.rest))
        for item in items:
            if isinstance(item, Form):
                self._declare(item, self.functions)
            elif item.text != "-":
                raise unexpected(item, "a function in parentheses")
            elif (kind := str(next(items, "nothing"))) != "number":
                raise item.place.error(f"functions of type {kind!r} are not supported, only 'number'")

    def declare_resource(self, word: Word) -> None:
        self._declare(Form([word], word.place), self.functions)

    def parameters(self, node: Node) -> Parameters:
        found: dict[str, tuple[str, ...]] = {}
        for word, types in _typed(expect_form(node, "a list of parameters").items):
            if not word.text.startswith("?"):
                raise unexpected(word, "a parameter, which starts with '?'")
            if word.text in found:
                raise word.place.error(f"parameter {word.text!r} is listed twice")
            kinds = self._types(types)
            if kinds not in self._members:
                self._members[kinds] = tuple(name for name, its in self.objects.items() if its & kinds)
            found[word.text] = self._members[kinds]
        return tuple(found.items())

    def _declare(self, form: Form, table: dict[str, int]) -> None:
        if not form.head:
            raise unexpected(form, "a name and its parameters")
        name, arguments = _name(Word(form.head, form.place)), list(_typed(form.rest))
        for _, types in arguments:
            self._types(types)
        if table.setdefault(name, len(arguments)) != len(arguments):
            raise form.place.error(f"{name!r} is declared again with another number of arguments")
        if name in self.predicates and name in self.functions:
            raise form.place.error(f"{name!r} is both a predicate and a function; rename one")

    def _types(self, words: Sequence[Word]) -> frozenset[str]:
        for word in words:
            if word.text not in self._parents:
                raise word.place.error(f"unknown type {word.text!r}{suggestion(word.text, self._parents)}")
        return frozenset(word.text for word in words) or frozenset({"object"})


def _name(word: Word) -> str:
    if word.text[0] in "?:" or (number(word) is not None and not word.text.isdigit()):
        raise unexpected(word, "a name")
    return word.text


def _typed(nodes: Sequence[Node]) -> Iterator[tuple[Word, list[Word]]]:
    """Each name of a list such as `a b - t c - (either t u) d`, with its types."""
    names: list[Word] = []
    items = iter(_detach_dashes(nodes))
    for item in items:
        word = expect_word(item, "a name")
        if word.text != "-":
            names.append(word)
            continue
        kind = next(items, None)
        if kind is None:
            raise word.place.error("a type must follow '-'")
        choices = kind.rest if isinstance(kind, Form) and kind.head == "either" else [kind]
        types = [expect_word(choice, "a type") for choice in choices]
        yield from ((name, types) for name in names)
        names = []
    yield from ((name, []) for name in names)


def _detach_dashes(nodes: Sequence[Node]) -> Iterator[Node]:
    """Some competition files write `?x -zone`."""
    for node in nodes:
        if isinstance(node, Word) and node.text.startswith("-") and node.text != "-":
            yield from (Word("-", node.place), Word(node.text[1:], node.place))
        else:
            yield node
