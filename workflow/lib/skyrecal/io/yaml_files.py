"""YAML as people mean it: `1e-3` is a number, `18:30` is text, `010` is ten, and no key comes twice."""

import re
from pathlib import Path
from typing import Any

import yaml

from skyrecal.errors import InputError
from skyrecal.io.text import read_text
from skyrecal.limits import MAX_YAML_BYTES, MAX_YAML_VALUES

_TAG = "tag:yaml.org,2002:"
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9]+(_[0-9]{3})*",
    "float": r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    """Builds plain values only, and knows no scalars but those of `_SCALARS`."""

    yaml_implicit_resolvers: dict[Any, Any] = {}


for _kind, _pattern in _SCALARS.items():
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(f"(?:{_pattern})$"), None)
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value))


def read_yaml(path: str | Path) -> Any:
    """The plain values in a YAML file."""
    path = Path(path)
    text = read_text(path, MAX_YAML_BYTES)
    try:
        text = re.sub(r"(?<=[\s\[,])\u2212(?=\d)", "-", text)  # a minus that was pasted from a paper
        loader = _Loader(re.sub(r"(?m)\t[ \t]*$", "", text))
        root = loader.get_single_node()
        if root is None:
            return None
        _check(root)
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "; indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
        cause = ", ".join(filter(None, (error.context, error.problem)))
        raise InputError(f"{path}{line}: not valid YAML: {cause}{hint}") from error
    except RecursionError as error:
        raise InputError(f"{path}: is nested too deeply") from error
    except (yaml.YAMLError, ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from error


def _check(root: yaml.Node) -> None:
    """Refuse repeated keys, and aliases that expand without end, before anything is built."""
    pending, count = [root], 1
    while pending:
        node = pending.pop()
        children = []
        if isinstance(node, yaml.SequenceNode):
            children = node.value
        elif isinstance(node, yaml.MappingNode):
            seen = set()
            for key, value in node.value:
                if not isinstance(key, yaml.ScalarNode) or key.value in seen:
                    cause = f"'{key.value}' is given twice" if isinstance(key.value, str) else "not a key"
                    raise yaml.MarkedYAMLError(problem=cause, problem_mark=key.start_mark)
                seen.add(key.value)
                children.append(value)
        count += len(children)
        if count > MAX_YAML_VALUES:
            raise yaml.YAMLError(f"it expands to more than {MAX_YAML_VALUES:,} values")
        pending.extend(children)
