//! Goes through the ways to read bytes on which programs disagree.
//!
//! A reader asks [`Readings::choose`] wherever it meets such a point, and is run again for as long as
//! [`Readings::advance`] has another combination of answers. Input with no such point is read once.

use super::Fault;

/// How many ways one message, stream or document is read.
pub(super) const MAX_READINGS: usize = 32;

struct Choice<Q> {
    question: Q,
    answer: usize,
    options: usize,
}

pub(super) struct Readings<Q> {
    /// In the order in which they first came up.
    choices: Vec<Choice<Q>>,
    finished: usize,
}

impl<Q: PartialEq> Readings<Q> {
    pub fn new() -> Self {
        Self { choices: Vec::new(), finished: 0 }
    }

    pub fn is_first(&self) -> bool {
        self.finished == 0
    }

    /// Which of `options` this reading takes. The first reading takes the first, and a question gets one
    /// answer throughout a reading, as it does in any one program.
    pub fn choose(&mut self, question: Q, options: usize) -> usize {
        if options < 2 {
            return 0;
        }
        if let Some(known) = self.choices.iter_mut().find(|choice| choice.question == question) {
            known.options = known.options.max(options);
            return known.answer.min(options - 1);
        }
        self.choices.push(Choice { question, answer: 0, options });
        0
    }

    /// The answer that this reading would give, for a reader that learns only later whether the question arises.
    pub fn answer(&self, question: &Q) -> usize {
        self.choices.iter().find(|choice| choice.question == *question).map_or(0, |choice| choice.answer)
    }

    /// Whether this reading takes the second of two options.
    pub fn takes_other(&mut self, question: Q) -> bool {
        self.choose(question, 2) == 1
    }

    /// One of the distinct `options`, if there are any.
    pub fn pick<T: PartialEq>(&mut self, question: Q, options: impl IntoIterator<Item = T>) -> Option<T> {
        let mut distinct = Vec::new();
        for option in options {
            // One too many is enough to make `advance` fail.
            if distinct.len() <= MAX_READINGS && !distinct.contains(&option) {
                distinct.push(option);
            }
        }
        let answer = self.choose(question, distinct.len());
        distinct.into_iter().nth(answer)
    }

    /// Moves on to the next reading, and says whether there is one.
    pub fn advance(&mut self) -> Result<bool, Fault> {
        self.finished += 1;
        while let Some(last) = self.choices.last_mut() {
            if last.answer + 1 == last.options {
                self.choices.pop();
            } else if self.finished == MAX_READINGS {
                return Err(Fault::Unsupported(format!(
                    "more than {MAX_READINGS} ways to read the same bytes"
                )));
            } else {
                last.answer += 1;
                return Ok(true);
            }
        }
        Ok(false)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_combination_comes_once() {
        let (mut readings, mut seen) = (Readings::new(), Vec::new());
        loop {
            let first = readings.pick('a', ["x", "y", "x"]).unwrap();
            let second = if first == "y" { readings.choose('b', 3) } else { 9 };
            assert_eq!(readings.takes_other('a'), first == "y");
            seen.push((first, second));
            if !readings.advance().unwrap() {
                break;
            }
        }
        assert_eq!(seen, [("x", 9), ("y", 0), ("y", 1), ("y", 2)]);
    }

    #[test]
    fn too_many_are_a_fault() {
        for (options, is_fine) in [(MAX_READINGS, true), (MAX_READINGS + 1, false), (1000, false)] {
            let mut readings = Readings::new();
            readings.pick((), 0..options);
            let last = std::iter::repeat_with(|| readings.advance()).find(|step| *step != Ok(true));
            assert_eq!(last.unwrap().is_ok(), is_fine);
        }
    }
}
