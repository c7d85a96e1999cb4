//! The flags that say how signatures are read, shared by `scan` and `check`.

use std::path::PathBuf;

use crate::load::LoadOptions;

#[derive(clap::Args)]
pub struct ReadingArgs {
    /// Also load ClamAV's signatures for potentially unwanted applications
    #[arg(long)]
    detect_pua: bool,
    /// Give a YARA external variable a value; may repeat
    #[arg(long = "define", value_name = "NAME=VALUE", value_parser = parse_define)]
    defines: Vec<(String, String)>,
    /// Do not start if a file in a directory of signatures cannot be loaded whole
    #[arg(long)]
    pub strict: bool,
}

impl ReadingArgs {
    pub fn load_options(&self, sources: &[PathBuf], cache_dir: Option<PathBuf>) -> LoadOptions {
        LoadOptions {
            sources: sources.to_vec(),
            cache_dir,
            detect_pua: self.detect_pua,
            defines: self.defines.clone(),
            strict: self.strict,
        }
    }
}

fn parse_define(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("write it as NAME=VALUE")?;
    let is_identifier = name.starts_with(|c: char| !c.is_ascii_digit())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    is_identifier.then(|| (name.to_owned(), value.to_owned())).ok_or("a name is letters, digits and `_`")
}
