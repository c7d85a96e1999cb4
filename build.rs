//! Packs `signatures/*.toml` into the built-in set.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

#[path = "src/load/scramble.rs"]
mod scramble;

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=signatures");
    let out = PathBuf::from(env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?);
    let mut paths: Vec<_> =
        fs::read_dir("signatures")?.map(|entry| Ok(entry?.path())).collect::<io::Result<_>>()?;
    paths.retain(|path| is_signature_file(path));
    paths.sort();

    let mut list = String::new();
    for (index, path) in paths.iter().enumerate() {
        fs::write(out.join(format!("builtin-{index}")), scramble::toggle(&fs::read(path)?))?;
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        list += &format!("({name:?}, include_bytes!(concat!(env!(\"OUT_DIR\"), \"/builtin-{index}\"))),\n");
    }
    fs::write(out.join("builtin.rs"), format!("&[\n{list}]\n"))
}

fn is_signature_file(path: &Path) -> bool {
    let hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    !hidden && path.extension().is_some_and(|extension| extension == "toml")
}
