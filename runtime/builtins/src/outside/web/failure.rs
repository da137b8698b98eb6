//! Why a transfer failed. The messages are libcurl's, since programs may test for them.

use std::io::{self, ErrorKind};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FetchFailure {
    TooBig,
    Message(&'static str),
}

pub const BAD_CERTIFICATE: FetchFailure =
    FetchFailure::Message("SSL peer certificate or SSH remote key was not OK");
pub const BAD_ENCODING: FetchFailure =
    FetchFailure::Message("Unrecognized or bad HTTP Content or Transfer-Encoding");
pub const BAD_HANDSHAKE: FetchFailure = FetchFailure::Message("SSL connect error");
pub const BAD_REPLY: FetchFailure = FetchFailure::Message("Weird server reply");
pub const BAD_SOCKS: FetchFailure = FetchFailure::Message("proxy handshake error");
pub const BAD_URL: FetchFailure = FetchFailure::Message("URL using bad/illegal format or missing URL");
pub const CUT_SHORT: FetchFailure = FetchFailure::Message("Transferred a partial file");
pub const EXCESS_DATA: FetchFailure =
    FetchFailure::Message("Failed writing received data to disk/application");
pub const NO_CONNECTION: FetchFailure = FetchFailure::Message("Couldn't connect to server");
pub const NO_HOST: FetchFailure = FetchFailure::Message("Couldn't resolve host name");
pub const NO_PROXY_HOST: FetchFailure = FetchFailure::Message("Couldn't resolve proxy name");
pub const NO_REPLY: FetchFailure = FetchFailure::Message("Server returned nothing (no headers, no data)");
pub const NOT_RECEIVED: FetchFailure = FetchFailure::Message("Failure when receiving data from the peer");
pub const TIMED_OUT: FetchFailure = FetchFailure::Message("Timeout was reached");
pub const TOO_MANY_REDIRECTS: FetchFailure = FetchFailure::Message("Number of redirects hit maximum amount");
pub const UNSUPPORTED: FetchFailure = FetchFailure::Message("Unsupported protocol");

impl From<io::Error> for FetchFailure {
    fn from(error: io::Error) -> FetchFailure {
        if error.kind() == ErrorKind::TimedOut { TIMED_OUT } else { NOT_RECEIVED }
    }
}
