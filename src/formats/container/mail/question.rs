//! The points on which mail programs disagree. Each is described by what the first reading does.

use crate::formats::container::readings::Readings;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Question {
    /// Takes the first of several `Content-Type` fields.
    ContentType,
    /// Takes the first of several boundaries, without its comments.
    Boundary,
    /// Takes the first of several encodings, and does not decode a multipart.
    Encoding,
    /// Decodes a body although there is more in its encoding's field than the name.
    PaddedEncoding,
    /// Passes over a line among the fields that is no field.
    StrayLine,
    /// Passes over such lines where no field has said yet how to read the body.
    StrayPrefix,
    /// Starts the body at such a line, if it looks like the encoded data that was announced.
    StrayData,
    /// Takes a boundary with more text behind it for no boundary.
    BoundarySuffix,
    /// Takes a carriage return alone for no line end.
    CarriageReturn,
    /// Starts base64 afresh after padding.
    Padding,
    /// Joins the lines around `=` and white space in quoted-printable text, and takes `==` for two signs.
    SoftBreak,
    /// Takes the last line end before a missing boundary, or a mailbox's last blank line, for no content.
    LastLineEnd,
    /// Leaves the `>` in `>From`, and the dot that SMTP doubles.
    Quoting,
    /// Leaves the line ends of an attachment that is not in base64, which programs on Unix change.
    LineEnds,
    /// In a message that was found inside another file, ends an encoded part at a MIME field.
    FieldEndsPart,
}

impl Question {
    /// Whether another answer could bring out content that the first one leaves encoded.
    fn may_hide_content(self) -> bool {
        !matches!(
            self,
            Self::PaddedEncoding | Self::StrayPrefix | Self::LastLineEnd | Self::Quoting | Self::LineEnds
        )
    }
}

/// The answers of the current reading of a message.
pub(super) struct Answers {
    pub readings: Readings<Question>,
    /// Whether the other readings must be made for the message to count as examined.
    pub are_needed: bool,
}

impl Answers {
    pub fn new() -> Self {
        Self { readings: Readings::new(), are_needed: false }
    }

    pub fn choose(&mut self, question: Question, options: usize) -> usize {
        self.are_needed |= options > 1 && question.may_hide_content();
        self.readings.choose(question, options)
    }

    pub fn takes_other(&mut self, question: Question) -> bool {
        self.choose(question, 2) == 1
    }

    pub fn pick<T: PartialEq>(&mut self, question: Question, options: Vec<T>) -> Option<T> {
        self.are_needed |= options.iter().any(|option| *option != options[0]);
        self.readings.pick(question, options)
    }
}
