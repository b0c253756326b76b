"""YAML read as plain text, lists and mappings.

YAML's own typing turns a column named `no` into False and `007` into 7, and leaves `1e-3` as
text. So every scalar but null stays text here, and each setting converts its own.
"""

import math
from typing import Any

import yaml

from ceqte.errors import InputError

_MAX_NODES = 200_000  # aliases can multiply a small file without bound
_NULLS = ("", "~", "null", "Null", "NULL")
_PLAIN_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "seq", "map")}


def read_yaml(text: str, origin: str) -> Any:
    """Parse one YAML document. `origin` names it in messages."""
    try:
        root = yaml.compose(text, Loader=yaml.BaseLoader)
        return None if root is None else _Builder(origin).build(root)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = f" at line {mark.line + 1}" if mark else ""
        raise InputError(
            f"{origin} is not valid YAML{line}: {getattr(error, 'problem', error)}. Check the "
            "indentation, and put text that holds a colon, brackets or a leading sign in 'quotes'."
        ) from None
    except RecursionError:
        raise InputError(f"{origin} is nested too deeply. Write its settings out.") from None


def write_yaml(settings: dict[str, Any]) -> str:
    """YAML that `read_yaml`, and any other reader, gives back unchanged."""
    return yaml.dump(settings, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)


def write_inline(value: Any) -> str:
    """A value on one line, quoted where it must be."""
    text = yaml.dump(
        [value], Dumper=_Dumper, default_flow_style=True, allow_unicode=True, width=math.inf
    )
    return text.strip()[1:-1]


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _represent_text(dumper: _Dumper, text: str) -> yaml.Node:
    # Only double quotes can carry every line break and control character.
    return dumper.represent_scalar(
        "tag:yaml.org,2002:str", text, style=None if text.isprintable() else '"'
    )


def _represent_list(dumper: _Dumper, items: list[Any]) -> yaml.Node:
    flat = dumper.default_flow_style or not any(isinstance(item, dict | list) for item in items)
    return dumper.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=flat)


_Dumper.add_representer(str, _represent_text)
_Dumper.add_representer(list, _represent_list)


class _Builder:
    def __init__(self, origin: str) -> None:
        self._origin = origin
        self._nodes = 0

    def build(self, node: yaml.Node) -> Any:
        self._nodes += 1
        if self._nodes > _MAX_NODES:
            raise InputError(f"{self._origin} holds over {_MAX_NODES:,} values. Shorten it.")
        if node.tag not in _PLAIN_TAGS:
            raise self._refusal(node, f"the tag {node.tag!r} is not allowed. Write plain values")
        if isinstance(node, yaml.ScalarNode):
            return None if node.style is None and node.value in _NULLS else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item) for item in node.value]
        return self._mapping(node)

    def _mapping(self, node: yaml.Node) -> dict[str, Any]:
        mapping = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._refusal(key, "a key must be text. Put it in quotes")
            if key.value in mapping:
                raise self._refusal(key, f"{key.value!r} is set twice. Keep one")
            mapping[key.value] = self.build(value)
        return mapping

    def _refusal(self, node: yaml.Node, problem: str) -> InputError:
        return InputError(f"{self._origin}, line {node.start_mark.line + 1}: {problem}.")
