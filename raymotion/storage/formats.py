"""Every stored format, with its version and the steps that bring older versions up to it."""

import copy
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from raymotion.errors import InputError, summary
from raymotion.storage.files import atomic
from raymotion.storage.folder import LocalFolder
from raymotion.storage.migrations import Body, Context, Step, documents, recipes, scores, tensors

T = TypeVar("T")
NO_CONTEXT = Context()
_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def to_body(record: Any) -> Body:
    """Give a dataclass as a dictionary, without the fields that have their defaults."""
    body: Body = _adapter(type(record)).dump_python(record, exclude_defaults=True)
    return body


@dataclass(frozen=True)
class Format:
    """A kind of stored document. Reading one always gives the body of today's `version`."""

    kind: str
    version: int
    steps: Mapping[int, Step] = field(default_factory=dict, compare=False)
    """By the version that each leads to. A version that only added optional fields needs none."""

    def dumps(self, body: Body, indent: int | None = 1) -> str:
        document = {"format": f"raymotion-{self.kind}", "version": self.version, **body}
        return json.dumps(document, indent=indent, default=os.fspath)

    def loads(self, text: str | bytes, origin: str | Path, context: Context = NO_CONTEXT) -> Body:
        try:
            body = json.loads(text)
        except ValueError as error:
            raise self.damaged(origin, error) from None
        if not isinstance(body, dict) or body.pop("format", None) != f"raymotion-{self.kind}":
            raise InputError(f"{origin} is not a raymotion {self.kind}. Check the path.")
        return self.upgraded(body, body.pop("version", None), origin, context)

    def upgraded(self, body: Body, version: object, origin: str | Path, context: Context = NO_CONTEXT) -> Body:
        """Give a body of that version as it would be written today."""
        if type(version) is not int or version < 1:
            raise self.damaged(origin, ValueError(f"its version is {version!r}, and must be a whole number from 1"))
        if version > self.version:
            raise InputError(
                f"{origin} has {self.kind} format {version}, and this release reads up to {self.version}. "
                "Upgrade raymotion."
            )
        steps = [step for leads_to, step in sorted(self.steps.items()) if leads_to > version]
        body = copy.deepcopy(body) if steps else body
        try:
            for step in steps:
                step(body, context)
        except (LookupError, TypeError, AttributeError) as error:
            raise self.damaged(origin, error) from None
        return body

    def parse(self, kind: type[T], body: object, origin: str | Path) -> T:
        """Undo `to_body`."""
        try:
            record: T = _adapter(kind).validate_python(body)
        except ValidationError as error:
            problem = error.errors()[0]
            raise self.damaged(origin, ValueError(f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}")) from None
        return record

    def write(self, path: Path, body: Body) -> None:
        with atomic(path) as scratch:
            scratch.write_text(self.dumps(body), encoding="utf-8")

    def read(self, path: Path, context: Context = NO_CONTEXT) -> Body:
        if not path.is_file():
            raise InputError(f"{path.parent} is not a raymotion {self.kind}: expected {path.name} in it.")
        return self.loads(path.read_bytes(), path, replace(context, folder=LocalFolder(path.parent)))

    def damaged(self, origin: str | Path, error: BaseException) -> InputError:
        return InputError(
            f"{origin} is a damaged {self.kind} ({summary(error)}). Restore it from a copy, or delete it and make "
            "it again."
        )


CORPUS = Format("corpus", 3, {2: tensors.corpus_2})
SKELETON = Format("skeleton", 2)
MODEL = Format("model", 5, {4: documents.model_4})
CHECKPOINT = Format("checkpoint", 4, {3: tensors.checkpoint_3})
RECIPE = Format("recipe", 2, {2: recipes.recipe_2})
SPACE = Format("search-space", 5, {5: recipes.space_5})
RUN = Format("run", 4, {4: documents.run_4})
STUDY = Format("study", 5, {5: documents.study_5})
SWEEP = Format("sweep", 7, {7: documents.sweep_7})
TRIAL = Format("trial", 2, {2: scores.trial_2})
OUTCOME = Format("outcome", 4, {3: scores.outcome_3, 4: scores.outcome_4})
FAILURE = Format("failure", 1)
SHOWCASE = Format("showcase", 4)
INPUTS = Format("inputs", 1)
POINT = Format("confirmed-point", 4, {2: scores.point_2, 3: scores.point_3, 4: scores.point_4})
EVALUATION = Format("evaluation", 4, {2: scores.evaluation_2, 4: scores.evaluation_4})
PUBLISHED = Format("published-sweep", 7, {3: scores.published_3, 6: scores.published_6, 7: scores.published_7})
FILE_LIST = Format("file-list", 1)
