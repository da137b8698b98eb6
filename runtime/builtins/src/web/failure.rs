//! Why a transfer failed. The messages are libcurl's, since programs may test for them.

use std::io::{self, ErrorKind};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    TooBig,
    Message(&'static str),
}

pub const BAD_CERTIFICATE: Failure = Failure::Message("SSL peer certificate or SSH remote key was not OK");
pub const BAD_ENCODING: Failure = Failure::Message("Unrecognized or bad HTTP Content or Transfer-Encoding");
pub const BAD_HANDSHAKE: Failure = Failure::Message("SSL connect error");
pub const BAD_REPLY: Failure = Failure::Message("Weird server reply");
pub const BAD_SOCKS: Failure = Failure::Message("proxy handshake error");
pub const BAD_URL: Failure = Failure::Message("URL using bad/illegal format or missing URL");
pub const CUT_SHORT: Failure = Failure::Message("Transferred a partial file");
pub const EXCESS_DATA: Failure = Failure::Message("Failed writing received data to disk/application");
pub const NO_CONNECTION: Failure = Failure::Message("Couldn't connect to server");
pub const NO_HOST: Failure = Failure::Message("Couldn't resolve host name");
pub const NO_PROXY_HOST: Failure = Failure::Message("Couldn't resolve proxy name");
pub const NO_REPLY: Failure = Failure::Message("Server returned nothing (no headers, no data)");
pub const NOT_RECEIVED: Failure = Failure::Message("Failure when receiving data from the peer");
pub const TIMED_OUT: Failure = Failure::Message("Timeout was reached");
pub const TOO_MANY_REDIRECTS: Failure = Failure::Message("Number of redirects hit maximum amount");
pub const UNSUPPORTED: Failure = Failure::Message("Unsupported protocol");

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Failure {
        if error.kind() == ErrorKind::TimedOut { TIMED_OUT } else { NOT_RECEIVED }
    }
}
