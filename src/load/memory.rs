//! Signatures that a program holds in memory.

use super::compile::Compiler;
use super::format::Format;
use super::tally::Depth;
use super::{LoadError, LoadOptions};
use crate::engine::Database;
use crate::signature::{clamav, toml};

/// What text from memory is called in messages.
const NAME: &str = "<text>";

/// Compiles signatures in sigsieve's TOML format.
///
/// # Errors
/// If any is wrong, or if there are none.
pub fn compile_toml(text: &str) -> Result<Database, LoadError> {
    compile(Format::Toml, |compiler| compiler.read_toml(toml::parse(NAME, text.as_bytes())))
}

/// Compiles YARA rules. They cannot include files; [`load`](super::load()) does that.
///
/// ```
/// # #[cfg(feature = "yara")] {
/// let database = sigsieve::compile_yara(r#"rule marker { strings: $a = "SIEVE-MARK" condition: $a }"#)?;
/// assert_eq!(database.signature_count(), 1);
/// # }
/// # Ok::<(), sigsieve::LoadError>(())
/// ```
///
/// # Errors
/// If any rule is wrong or needs what is not supported, if there are none, or if the `yara` feature is off.
pub fn compile_yara(text: &str) -> Result<Database, LoadError> {
    compile(Format::Yara, |compiler| compiler.yara.read_text(NAME, text.as_bytes(), &mut compiler.tally))
}

/// Compiles the lines of a ClamAV database. `kind` is the ending that its file would have, such as `ndb`,
/// `ldb` or `hsb`; a whole file name will do too.
///
/// ```
/// let database = sigsieve::compile_clamav("ndb", "Test.Marker:0:*:53494556452d4d41524b")?;
/// assert_eq!(database.signature_count(), 1);
/// # Ok::<(), sigsieve::LoadError>(())
/// ```
///
/// # Errors
/// If the kind is unknown, if any line is wrong or needs what is not supported, or if there are none.
pub fn compile_clamav(kind: &str, text: &str) -> Result<Database, LoadError> {
    let name = format!("{NAME}.{}", kind.rsplit('.').next().unwrap_or(kind));
    compile(Format::ClamAv, |compiler| clamav::read_text(&name, text.as_bytes(), &mut compiler.tally))
}

/// The caller gets no counts, so a signature that would be left out is an error.
fn compile(format: Format, read: impl FnOnce(&mut Compiler<'_>)) -> Result<Database, LoadError> {
    let options = LoadOptions::default();
    let mut compiler = Compiler::new(&options, Depth::Load);
    compiler.tally.format = format;
    compiler.tally.refuses_unsupported = true;
    read(&mut compiler);
    let database = compiler.take_database().filter(|_| compiler.tally.counts.errors == 0);
    database.ok_or_else(|| LoadError::new(compiler.tally.problems, compiler.tally.counts.errors, Vec::new()))
}
