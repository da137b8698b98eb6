//! Checks a loaded world's hierarchies, in time linear in their size.
//!
//! The messages are ToastStunt's, since operators search their logs for them.

use foldhash::{HashMap, HashSet};
use stampede_value::{NOTHING, ObjId, Waif};

use crate::loading::records::{ObjectRecord, Records};
use crate::state::object::Parents;
use crate::state::world::World;
use crate::waifs::nesting::for_each_outer_waif;

/// The objects at the far end of one kind of link.
type Links = fn(&ObjectRecord) -> &[ObjId];

const PARENTS: Links = |record| record.parents.as_slice();
const CHILDREN: Links = |record| &record.children;
const CONTENTS: Links = |record| &record.contents;
const LOCATION: Links = |record| match &record.location {
    &NOTHING => &[],
    location => std::slice::from_ref(location),
};

fn each(records: &Records) -> impl Iterator<Item = (ObjId, &ObjectRecord)> {
    records.iter().enumerate().filter_map(|(id, record)| Some((id as ObjId, record.as_ref()?)))
}

/// Repairs what it can. Returns the object numbers, parents first, or None if damage remains.
pub(super) fn check(records: &mut Records, log: &mut Vec<String>) -> Option<Vec<ObjId>> {
    remove_invalid_links(records, log);
    let repairs = log.len();
    let order = order_by(records, PARENTS, "parent", log);
    order_by(records, LOCATION, "location", log);
    if log.len() == repairs {
        check_mirrored(records, (LOCATION, "location"), (CONTENTS, "contents"), log);
        check_mirrored(records, (CONTENTS, "content"), (LOCATION, "location"), log);
        check_mirrored(records, (PARENTS, "parent"), (CHILDREN, "children"), log);
        check_mirrored(records, (CHILDREN, "child"), (PARENTS, "parents"), log);
    }
    (log.len() == repairs).then_some(order)
}

fn remove_invalid_links(records: &mut Records, log: &mut Vec<String>) {
    let exists: Vec<bool> = records.iter().map(Option::is_some).collect();
    let is_valid = |id: ObjId| usize::try_from(id).is_ok_and(|id| exists.get(id) == Some(&true));
    for (id, record) in records.iter_mut().enumerate() {
        let Some(record) = record else { continue };
        let fix = |link: &mut ObjId, name: &str, log: &mut Vec<String>| {
            if *link != NOTHING && !is_valid(*link) {
                log.push(format!("#{id}.{name} = #{link} <invalid> ... fixed."));
                *link = NOTHING;
            }
        };
        let prune = |links: &mut Vec<ObjId>, name: &str, log: &mut Vec<String>| {
            let mut seen = HashSet::default();
            let may_repeat = links.len() > 1;
            links.retain(|&link| {
                let fault = match is_valid(link) {
                    true if !may_repeat || seen.insert(link) => return true,
                    true => "repeated",
                    false => "invalid",
                };
                log.push(format!("#{id}.{name} = #{link} <{fault}> ... removed."));
                false
            });
        };
        match &mut record.parents {
            Parents::One(parent) => fix(parent, "parent", log),
            Parents::List(parents) => {
                let mut kept = std::mem::take(parents).into_vec();
                prune(&mut kept, "parent", log);
                *parents = kept.into();
            }
        }
        prune(&mut record.children, "child", log);
        fix(&mut record.location, "location", log);
        prune(&mut record.contents, "content", log);
    }
}

/// Orders the objects so that each follows those it links to, and reports the ones on a cycle.
fn order_by(records: &Records, links: Links, name: &str, log: &mut Vec<String>) -> Vec<ObjId> {
    let links_of = |id: usize| records[id].as_ref().map_or(&[][..], links).iter().map(|&link| link as usize);
    let (order, mut cyclic) = order_graph(records.len(), links_of);
    cyclic.sort_unstable();
    log.extend(cyclic.iter().map(|id| format!("Cycle in {name} chain of #{id}.")));
    order.into_iter().map(|id| id as ObjId).collect()
}

/// Tarjan's algorithm, without recursion. Returns the nodes, each after those it reaches, and the
/// nodes that reach themselves.
fn order_graph<I: Iterator<Item = usize>>(
    count: usize,
    edges: impl Fn(usize) -> I,
) -> (Vec<usize>, Vec<usize>) {
    const UNSEEN: usize = 0;
    const DONE: usize = usize::MAX;
    let (mut order, mut cyclic) = (Vec::with_capacity(count), Vec::new());
    // For an open node, the lowest height on `open` that it is known to reach.
    let mut lowest = vec![UNSEEN; count];
    let (mut open, mut path) = (Vec::new(), Vec::new());
    for start in 0..count {
        let mut entering = Some(start).filter(|&start| lowest[start] == UNSEEN);
        loop {
            if let Some(node) = entering.take() {
                open.push(node);
                lowest[node] = open.len();
                path.push((node, open.len(), edges(node)));
            }
            let Some((node, height, remaining)) = path.last_mut() else { break };
            let (node, height) = (*node, *height);
            match remaining.next() {
                Some(next) if lowest[next] == UNSEEN => entering = Some(next),
                Some(next) => lowest[node] = lowest[node].min(lowest[next]),
                None => {
                    path.pop();
                    if lowest[node] == height {
                        if open.len() > height || edges(node).any(|next| next == node) {
                            cyclic.extend(&open[height - 1..]);
                        }
                        for member in open.drain(height - 1..) {
                            lowest[member] = DONE;
                            order.push(member);
                        }
                    } else if let Some(&(before, ..)) = path.last() {
                        lowest[before] = lowest[before].min(lowest[node]);
                    }
                }
            }
        }
    }
    (order, cyclic)
}

/// Reports each link that has no link back.
fn check_mirrored(
    records: &Records,
    (there, name): (Links, &str),
    (back, back_name): (Links, &str),
    log: &mut Vec<String>,
) {
    const SHORT: usize = 8;
    let long_lists = each(records).filter(|(_, record)| back(record).len() > SHORT);
    let long: HashSet<(ObjId, ObjId)> =
        long_lists.flat_map(|(id, record)| back(record).iter().map(move |&link| (id, link))).collect();
    for (id, record) in each(records) {
        let links_back = |other: ObjId| match records[other as usize].as_ref().map_or(&[][..], back) {
            links if links.len() > SHORT => long.contains(&(other, id)),
            links => links.contains(&id),
        };
        if let Some(other) = there(record).iter().find(|&&other| !links_back(other)) {
            log.push(format!("#{id} not in it's {name}'s (#{other}) {back_name}."));
        }
    }
}

/// Invalidates the waifs that contain themselves, and returns how many. Also tells the others that are
/// inside a waif that they are.
pub(super) fn break_waif_cycles(world: &World, waifs: &[Waif]) -> usize {
    let indexes: HashMap<u64, usize> =
        waifs.iter().enumerate().map(|(index, waif)| (waif.serial(), index)).collect();
    let inner_waifs = |outer: usize| {
        let (mut found, mut seen) = (Vec::new(), HashSet::default());
        for (_, value) in waifs[outer].properties.borrow().iter() {
            for_each_outer_waif(value, &mut seen, |inner| {
                inner.is_nested.set(true);
                found.extend(indexes.get(&inner.serial()).copied());
            });
        }
        found.into_iter()
    };
    let (_, cyclic) = order_graph(waifs.len(), inner_waifs);
    cyclic.iter().for_each(|&index| world.invalidate_waif(&waifs[index]));
    cyclic.len()
}
