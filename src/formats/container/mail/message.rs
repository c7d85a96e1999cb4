//! One reading of one message. Each leaf part is a member; an attached message is one too.

use std::io::{self, BufRead};

use rustc_hash::FxHashSet;

use super::entity::Entity;
use super::headers::Headers;
use super::lines::{Lines, Section, Stop};
use super::status;
use super::transfer::{Encoding, Transfer};
use crate::formats::container::pieces::pieces;
use crate::formats::container::{Fault, Member, Part, Visitor};
use crate::object::{Kind, Message};

/// How many of a message's bodies are remembered. Later ones are scanned again in each reading.
const MAX_SEEN: usize = 1 << 12;

/// What the readings of one message share.
#[derive(Default)]
pub(super) struct Shared {
    /// Its number, if it is in a mailbox.
    pub number: Option<u64>,
    pub id: Option<String>,
    pub has_fields: bool,
    /// Whether it ended inside a multipart or in base64, where a mail program would go on reading.
    pub is_unfinished: bool,
    /// How many parts the file has had.
    pub parts: u64,
    /// The bodies that have been handed over: their offsets and lengths, and how they were decoded.
    seen: FxHashSet<(u64, u64, (Encoding, usize), Kind)>,
}

impl Shared {
    pub fn new(number: Option<u64>, parts: u64) -> Self {
        Self { number, parts, ..Self::default() }
    }
}

pub(super) struct Reading<'r, 'a> {
    pub lines: &'r mut Lines<'a>,
    pub shared: &'r mut Shared,
    pub visitor: &'r mut dyn Visitor,
    /// Whether the lines come from memory, and have been read before.
    pub is_replay: bool,
}

impl Reading<'_, '_> {
    /// Reads to the end of the message, and says what follows.
    pub fn run(&mut self) -> Result<Stop, Fault> {
        let mut stop = Stop::Message;
        loop {
            match stop {
                Stop::Epilogue => self.between_parts()?,
                _ => self.entity(stop == Stop::Message)?,
            }
            stop = self.lines.resume();
            let has_run_out = self.lines.dialect.is_found && !self.lines.multiparts.any_is_open();
            if stop == Stop::End || (stop == Stop::Message || has_run_out) && !self.is_replay {
                return Ok(stop);
            }
        }
    }

    /// Whether the reading may be wrong, so that what does not make sense in it is no damage.
    fn is_guess(&self) -> bool {
        self.is_replay || self.lines.dialect.is_found
    }

    fn member(&self, name: impl Into<Vec<u8>>, kind: Kind) -> Member {
        Member {
            kind,
            message: self.shared.number.map(|number| Message { number, id: self.shared.id.clone() }),
            position: Some(self.shared.parts),
            reread: self.is_guess(),
            // Readings of messages inside one another multiply, so they count towards the expansion ratio.
            verbatim: !self.is_replay,
            ..Member::named(name)
        }
    }

    fn entity(&mut self, is_message: bool) -> Result<(), Fault> {
        let start = self.lines.offset();
        let mut headers = Headers::read(self.lines, is_message)?;
        if is_message && !self.is_replay {
            (self.shared.id, self.shared.has_fields) = (headers.message_id.take(), headers.has_fields);
        }
        let entity =
            Entity::new(&headers, self.lines.multiparts.innermost_is_digest(), &mut self.lines.answers);
        let faults = [headers.fault.filter(|_| !self.lines.dialect.is_found), entity.fault()];
        faults.into_iter().flatten().for_each(|fault| self.visitor.problem(fault));
        if entity.is_multipart() {
            self.lines.multiparts.await_parts();
        }
        match entity.boundary(&mut self.lines.answers) {
            Some(boundary) => {
                let is_digest = entity.media_type == b"multipart/digest";
                let opened = self.lines.multiparts.open(boundary, is_digest, self.lines.dialect.is_found);
                opened.unwrap_or_else(|fault| self.visitor.problem(fault));
                self.between_parts()?;
            }
            None => self.leaf(&entity)?,
        }
        let words = &headers.words[..];
        if !words.is_empty() && self.is_new(start, words.len() as u64, (Encoding::Identity, 0), Kind::Text) {
            self.visitor.member(&self.member("<header>", Kind::Text), &mut &words[..])?;
        }
        Ok(())
    }

    /// The text around a multipart's parts is read like a part, since its boundary may never come.
    fn between_parts(&mut self) -> Result<(), Fault> {
        if self.lines.dialect.is_found {
            return self.pass_over();
        }
        self.body(self.member("<text between parts>", Kind::MailText), Encoding::Identity)
    }

    /// The file that the message was found in has been scanned, so plain text in it need not be.
    fn pass_over(&mut self) -> Result<(), Fault> {
        self.lines.section = Section::Plain;
        while self.lines.advance()? {}
        Ok(())
    }

    fn leaf(&mut self, entity: &Entity) -> Result<(), Fault> {
        let is_found = self.lines.dialect.is_found;
        if is_found && entity.encoding == Encoding::Identity && entity.file_name.is_none() {
            return self.pass_over();
        }
        let number = self.shared.parts + 1;
        let name = entity.file_name.clone().unwrap_or_else(|| format!("<part {number}>").into_bytes());
        let member = Member { position: Some(number), ..self.member(name, entity.kind()) };
        if entity.is_encrypted() && !is_found {
            self.visitor.unreadable(&member, Fault::Encrypted)?;
        }
        self.lines.is_text_file = entity.is_text_file();
        let start = self.lines.offset();
        self.body(member.clone(), entity.encoding)?;
        if entity.is_delivery_status() && !self.is_replay {
            for prose in status::prose(self.lines.recorded_body(start)) {
                self.visitor.member(&Member { reread: true, ..member.clone() }, &mut &prose[..])?;
            }
        }
        Ok(())
    }

    fn is_new(&mut self, start: u64, length: u64, method: (Encoding, usize), kind: Kind) -> bool {
        self.shared.seen.len() >= MAX_SEEN || self.shared.seen.insert((start, length, method, kind))
    }

    fn body(&mut self, mut member: Member, encoding: Encoding) -> Result<(), Fault> {
        self.lines.section = if encoding == Encoding::Identity { Section::Plain } else { Section::Encoded };
        let (start, mut transfer) = (self.lines.offset(), Transfer::new(encoding, &self.lines.answers));
        let (method, kind, position) = (transfer.method(), member.kind, member.position);
        member.decoder_memory = self.lines.max_recording as u64;
        let length = if self.is_replay {
            let mut stored = Vec::new();
            io::copy(&mut pieces(|output| self.lines.body(output)), &mut stored)?;
            if self.is_new(start, stored.len() as u64, method, kind) {
                hand_over(
                    &mut io::BufReader::new(&stored[..]),
                    &mut transfer,
                    Part::declare(self.visitor, member),
                )?;
            }
            stored.len() as u64
        } else {
            let mut length = 0;
            let mut stored =
                pieces(|output| self.lines.body(output).inspect(|_| length += output.len() as u64));
            hand_over(&mut stored, &mut transfer, Part::declare(self.visitor, member))?;
            self.is_new(start, length, method, kind);
            length
        };
        transfer.raise_question(&mut self.lines.answers);
        if length > 0 && !self.is_replay {
            self.shared.parts = position.unwrap_or_default();
        }
        let is_open = self.lines.multiparts.any_is_open();
        self.shared.is_unfinished = is_open || encoding == Encoding::Base64;
        // A missing boundary is ordinary, as in a bounce. An attachment that breaks off is a truncated file.
        if is_open && self.lines.is_cut() && transfer.is_inside_group() && !self.is_guess() {
            self.visitor.problem(Fault::truncated());
        }
        Ok(())
    }
}

/// Decodes a body for the visitor, and passes whatever the visitor leaves of it.
fn hand_over(stored: &mut dyn BufRead, transfer: &mut Transfer, part: Part<'_>) -> Result<(), Fault> {
    match stored.fill_buf() {
        Ok([]) => {
            part.has_no_content();
            return Ok(());
        }
        Ok(_) => {}
        Err(error) => return part.refuse(error.into()),
    }
    part.decode(&mut pieces(|output| transfer.next(stored, output)))?;
    io::copy(stored, &mut io::sink())?;
    Ok(())
}
