//! The compiled cache.

use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use sigsieve::{LoadOptions, ScanOptions, Scanner};

use crate::support::{MARK, MARK_TOML, Sandbox, names};

/// Whether the cache was used, and the name that the mark was found under.
fn load(sandbox: &Sandbox, cache: &str) -> (bool, String) {
    let mut options = LoadOptions::default();
    (options.sources, options.cache_dir) = (vec![sandbox.path("m.toml")], Some(sandbox.path(cache)));
    let loaded = sigsieve::load(&options).unwrap();
    (
        loaded.from_cache,
        names(&Scanner::new(loaded.database, ScanOptions::default()).scan_bytes(MARK)).concat(),
    )
}

fn image(sandbox: &Sandbox) -> PathBuf {
    let files = sandbox.path("cache").read_dir().unwrap().map(|entry| entry.unwrap().path());
    files.max_by_key(|path| path.metadata().unwrap().len()).unwrap()
}

#[test]
fn it_is_private_and_used_until_a_source_changes() {
    let sandbox = Sandbox::new();
    for name in ["Test.Marker", "Test.Markes"] {
        sandbox.write("m.toml", MARK_TOML.replace("Test.Marker", name));
        assert_eq!(
            [load(&sandbox, "cache"), load(&sandbox, "cache")],
            [(false, name.into()), (true, name.into())]
        );
    }
    assert_eq!(image(&sandbox).metadata().unwrap().permissions().mode() & 0o77, 0);
}

#[test]
fn a_damaged_one_is_rebuilt() {
    let sandbox = Sandbox::new();
    sandbox.write("m.toml", MARK_TOML);
    load(&sandbox, "cache");
    let damages: [fn(&mut Vec<u8>); 3] = [
        |bytes| bytes.truncate(99),
        |bytes| bytes[9] ^= 1,
        |bytes| {
            let at = memchr::memmem::find(bytes, MARK).unwrap();
            bytes[at] ^= 1;
        },
    ];
    for damage in damages {
        let mut bytes = std::fs::read(image(&sandbox)).unwrap();
        damage(&mut bytes);
        std::fs::write(image(&sandbox), bytes).unwrap();
        assert_eq!(load(&sandbox, "cache"), (false, "Test.Marker".into()));
    }
}

#[test]
fn an_unusable_directory_only_costs_time() {
    let sandbox = Sandbox::new();
    sandbox.write("m.toml", MARK_TOML);
    assert_eq!(load(&sandbox, "m.toml/cache"), (false, "Test.Marker".into()));
}

#[test]
fn of_concurrent_starts_one_compiles() {
    let sandbox = Sandbox::new();
    sandbox.write("m.toml", MARK_TOML);
    let loads = std::thread::scope(|scope| {
        [(); 6].map(|()| scope.spawn(|| load(&sandbox, "cache"))).map(|load| load.join().unwrap())
    });
    assert!(loads.iter().all(|(_, name)| name == "Test.Marker"));
    assert_eq!(loads.iter().filter(|(from_cache, _)| !from_cache).count(), 1);
}
