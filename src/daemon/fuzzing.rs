//! The clamd protocol on a socket pair, for the fuzzer.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::Arc;

use tokio::runtime::{Builder, Runtime};

use super::alert::Alerts;
use super::clamd;
use super::service::{Phase, Service};
use super::signatures::Signatures;
use crate::config::Config;

pub(crate) struct Server {
    runtime: Runtime,
    service: Arc<Service>,
}

impl Server {
    pub fn new(signatures: PathBuf) -> Self {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let cache_dir = signatures.parent().map(PathBuf::from);
        let config = Config { signatures: vec![signatures], cache_dir, ..Config::default() };
        let _inside = runtime.enter();
        let (signatures, alerts) = (Signatures::load(&config).unwrap(), Alerts::new(&config).unwrap());
        let service = Arc::new(Service::new(config, signatures, alerts, 8));
        service.advance(Phase::Ready);
        let shared = service.clone();
        runtime.spawn(async move { shared.signatures.keep_current(&shared.config.reload).await });
        Self { runtime, service }
    }

    /// Everything that is said in reply. The client counts as remote, so it cannot have a path scanned.
    pub fn converse(&self, sent: &[u8]) -> Vec<u8> {
        let (mut client, server) = UnixStream::pair().unwrap();
        server.set_nonblocking(true).unwrap();
        client.write_all(sent).unwrap();
        client.shutdown(Shutdown::Write).unwrap();
        self.runtime.spawn(clamd::serve(server.into(), self.service.clone(), true));
        let mut reply = Vec::new();
        // A server that closes with bytes unread resets the connection, after its reply.
        client.read_to_end(&mut reply).ok();
        reply
    }
}
