"""Running many searches side by side, so that one pass over the scenarios serves them all.

A search is a generator that yields its questions, is sent their answers, and returns its result.
"""

from collections.abc import Generator, Iterable
from itertools import islice
from typing import TypeVar

from hostcap_server.analyses.headroom.judge import Answer, Question

Result = TypeVar("Result")
Search = Generator[list[Question], list[Answer | None], Result]


def together(searches: Iterable[Search[Result]]) -> Search[list[Result]]:
    """The searches as one. Those that ask of a sample go first, until the others have caught up."""
    running, results = dict(enumerate(searches)), {}
    asked: dict[int, list[Question]] = {}

    def advance(at: int, answers: list[Answer | None] | None) -> None:
        try:
            asked[at] = next(running[at]) if answers is None else running[at].send(answers)
        except StopIteration as end:
            results[at] = end.value
            asked.pop(at, None)

    for at in running:
        advance(at, None)
    while asked:
        turn = [at for at, own in asked.items() if own[0].judge.is_rough] or list(asked)
        answers = iter((yield [question for at in turn for question in asked[at]]))
        for at in turn:
            advance(at, list(islice(answers, len(asked[at]))))
    return [results[at] for at in running]


def run(search: Search[Result]) -> Result:
    """Answer a search's questions until it ends."""
    try:
        questions = next(search)
        while True:
            answers: dict[int, Answer | None] = {}
            for judge in dict.fromkeys(each.judge for each in questions):
                own = [at for at, each in enumerate(questions) if each.judge is judge]
                answers.update(zip(own, judge.answer([questions[at] for at in own]), strict=True))
            questions = search.send([answers[at] for at in range(len(questions))])
    except StopIteration as end:
        result: Result = end.value
        return result
