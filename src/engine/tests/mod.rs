//! Tests of the engine, on signatures written directly in the model.

mod cases;
mod generate;
mod oracle;
mod properties;

use crate::engine::{Builder, Database, Outcome, Plan};
use crate::object::Object;
use crate::signature::{Condition, Entry, Info, Origin, Pattern, Signature, Target};

fn signature(name: &str, patterns: Vec<Pattern>, condition: Condition) -> Signature {
    Signature { info: Info::new(name, Origin::Native), target: Target::ANY, patterns, condition }
}

fn image(entries: impl IntoIterator<Item = Entry>) -> Vec<u8> {
    let mut builder = Builder::default();
    entries.into_iter().for_each(|entry| builder.add(entry).unwrap());
    builder.into_image().unwrap().into_bytes().unwrap()
}

fn compile(signatures: &[Signature]) -> Database {
    Database::from_image(image(signatures.iter().cloned().map(Entry::Signature))).unwrap()
}

/// Matches `input` in chunks of the sizes given, checking that early detections stand.
fn run(database: &Database, input: &[u8], plan: Plan, mut size: impl FnMut() -> usize) -> Outcome {
    let mut stream = database.stream(Object::default(), &input[..input.len().min(4)], plan);
    let (mut rest, mut early) = (input, Vec::new());
    while !rest.is_empty() {
        let (chunk, later) = rest.split_at(size().min(rest.len()));
        stream.feed(chunk);
        rest = later;
        if plan == Plan::OnePass {
            early = stream.certain().to_vec();
        }
    }
    let outcome = stream.finish(&input, None);
    assert!(outcome.matches.starts_with(&early), "early {early:?}, but in the end {outcome:?}");
    outcome
}
