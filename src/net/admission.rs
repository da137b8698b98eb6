//! The count of connections, in all and by address, and the limits on them.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Mutex;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::{ClientOptions, lock};

/// Descriptors that clients cannot have, so that checkpoints and the world's own files still open.
const RESERVED_DESCRIPTORS: usize = 320;

pub struct Admission {
    max_connections: usize,
    max_descriptors: usize,
    max_per_address: usize,
    counts: Mutex<Counts>,
}

#[derive(Default)]
struct Counts {
    total: usize,
    /// Those that take a second descriptor.
    relayed: usize,
    by_network: HashMap<IpAddr, usize>,
}

/// One connection's place, given back when dropped.
pub struct Ticket<'a> {
    admission: &'a Admission,
    network: Option<IpAddr>,
    is_relayed: bool,
}

impl Admission {
    pub fn new(options: &ClientOptions) -> Self {
        let descriptors = raise_descriptor_limit();
        let available = descriptors - RESERVED_DESCRIPTORS.min(descriptors / 2);
        Self {
            max_connections: options.max_connections.unwrap_or(available),
            max_descriptors: options.max_connections.unwrap_or(0).max(available),
            max_per_address: options.max_connections_per_address,
            counts: Mutex::default(),
        }
    }

    /// A place in the server, if there is one.
    pub fn admit(&self) -> Option<Ticket<'_>> {
        let mut counts = lock(&self.counts);
        (counts.total < self.max_connections && counts.total + counts.relayed < self.max_descriptors).then(
            || {
                counts.total += 1;
                Ticket { admission: self, network: None, is_relayed: false }
            },
        )
    }

    /// A place for a client that another process has admitted, whatever the limits are here.
    pub fn readmit(&self, address: IpAddr, is_relayed: bool) -> Ticket<'_> {
        let mut counts = lock(&self.counts);
        counts.total += 1;
        counts.relayed += usize::from(is_relayed);
        drop(counts);
        let mut ticket = Ticket { admission: self, network: None, is_relayed };
        ticket.claim_address(address);
        ticket
    }

    pub fn is_empty(&self) -> bool {
        lock(&self.counts).total == 0
    }
}

impl Ticket<'_> {
    /// Counts the connection against its client's address. Returns false if that has had its share.
    pub fn claim_address(&mut self, address: IpAddr) -> bool {
        let network = match address.to_canonical() {
            // Proxies and load tests on this machine speak for many people.
            IpAddr::V4(Ipv4Addr::LOCALHOST) | IpAddr::V6(Ipv6Addr::LOCALHOST) => return true,
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() & (u128::MAX << 64)).into(),
            address => address,
        };
        self.network = Some(network);
        let mut counts = lock(&self.admission.counts);
        let count = counts.by_network.entry(network).or_default();
        *count += 1;
        *count <= self.admission.max_per_address
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        let mut counts = lock(&self.admission.counts);
        counts.total -= 1;
        counts.relayed -= usize::from(self.is_relayed);
        if let Some(network) = self.network
            && let Some(count) = counts.by_network.remove(&network)
            && count > 1
        {
            counts.by_network.insert(network, count - 1);
        }
    }
}

/// Lifts the soft limit on open files, often only 1,024, to the hard one. Returns the limit in force.
pub fn raise_descriptor_limit() -> usize {
    const MOST: u64 = 1 << 20;
    let limit = getrlimit(Resource::Nofile);
    let current = limit.current.unwrap_or(u64::MAX);
    let raised = limit.maximum.unwrap_or(MOST).min(MOST).max(current);
    let in_force =
        setrlimit(Resource::Nofile, Rlimit { current: Some(raised), ..limit }).map_or(current, |()| raised);
    usize::try_from(in_force).unwrap_or(usize::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admission(max_connections: usize, max_per_address: usize) -> Admission {
        Admission {
            max_connections,
            max_descriptors: max_connections,
            max_per_address,
            counts: Mutex::default(),
        }
    }

    fn enter<'a>(admission: &'a Admission, address: &str) -> Option<Ticket<'a>> {
        let mut ticket = admission.admit()?;
        ticket.claim_address(address.parse().unwrap()).then_some(ticket)
    }

    #[test]
    fn a_place_is_given_back() {
        let admission = admission(1, 1);
        let first = enter(&admission, "192.0.2.1");
        assert!(first.is_some() && admission.admit().is_none());
        drop(first);
        assert!(enter(&admission, "192.0.2.1").is_some());
        assert!(lock(&admission.counts).by_network.is_empty());
    }

    #[test]
    fn a_relayed_client_takes_two_descriptors() {
        let admission = admission(2, 2);
        let relayed = admission.readmit(Ipv4Addr::LOCALHOST.into(), true);
        assert!(admission.admit().is_none());
        drop(relayed);
        let _plain = admission.readmit(Ipv4Addr::LOCALHOST.into(), false);
        assert!(admission.admit().is_some());
    }

    #[test]
    fn addresses_are_counted_by_network() {
        let admission = admission(100, 1);
        let held = ["192.0.2.1", "192.0.2.2", "2001:db8::1", "2001:db8:0:1::1", "127.0.0.1", "127.0.0.1"]
            .map(|address| enter(&admission, address));
        assert!(held.iter().all(Option::is_some));
        for address in ["192.0.2.1", "::ffff:192.0.2.1", "2001:db8::2"] {
            assert!(enter(&admission, address).is_none(), "{address}");
        }
    }
}
