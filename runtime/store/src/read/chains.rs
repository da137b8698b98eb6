//! Formats 0 to 4 keep children and contents as chains of siblings. This turns them into lists.
//!
//! The messages are the old servers', since operators search their logs for them.

use stampede_value::{NOTHING, ObjId};
use stampede_world::{ObjectKey, ObjectRecord, WorldBuilder};

/// An object's place in one of the two trees.
#[derive(Clone, Copy)]
pub(super) struct Links {
    pub up: ObjId,
    pub first: ObjId,
    pub next: ObjId,
}

/// The links of each object, or None for one that was recycled.
#[derive(Default)]
pub(super) struct Chains {
    pub locations: Vec<Option<Links>>,
    pub parents: Vec<Option<Links>>,
}

impl Chains {
    /// Repairs what it can, and says whether that was all the damage.
    pub fn resolve(mut self, builder: &mut WorldBuilder, log: &mut Vec<String>) -> bool {
        let mut stray = 0;
        for links in self.locations.iter_mut().flatten().filter(|links| links.up == NOTHING) {
            stray += usize::from(std::mem::replace(&mut links.next, NOTHING) != NOTHING);
        }
        if stray > 0 {
            log.push(format!("Fixed {stray} should-be-null next pointer(s) ..."));
        }
        cut_invalid_links(&mut self.parents, ["child", "sibling"], log);
        cut_invalid_links(&mut self.locations, ["contents", "next"], log);
        let repairs = log.len();
        follow(&self.parents, "child", builder, |record| &mut record.children, log);
        follow(&self.locations, "contents", builder, |record| &mut record.contents, log);
        log.len() == repairs
    }
}

/// The world's builder does the same for parents and locations.
fn cut_invalid_links(tree: &mut [Option<Links>], names: [&str; 2], log: &mut Vec<String>) {
    for id in 0..tree.len() {
        let Some(mut links) = tree[id] else { continue };
        for (link, name) in [&mut links.first, &mut links.next].into_iter().zip(names) {
            if *link != NOTHING && links_of(tree, *link).is_none() {
                log.push(format!("#{id}.{name} = #{link} <invalid> ... fixed."));
                *link = NOTHING;
            }
        }
        tree[id] = Some(links);
    }
}

fn links_of(tree: &[Option<Links>], id: ObjId) -> Option<Links> {
    *tree.get(usize::try_from(id).ok()?)?
}

/// A walk stops at the first object that does not belong, so all of them together take linear time.
fn follow(
    tree: &[Option<Links>],
    name: &str,
    builder: &mut WorldBuilder,
    list_of: fn(&mut ObjectRecord) -> &mut Vec<ObjId>,
    log: &mut Vec<String>,
) {
    let mut listed = vec![false; tree.len()];
    for (id, head) in (0..).zip(tree) {
        let (Some(head), Some(record)) = (head, builder.record_mut(ObjectKey::Numbered(id))) else {
            continue;
        };
        let mut member = head.first;
        while let Some(links) = links_of(tree, member) {
            if links.up != id {
                log.push(format!("#{member} erroneously on #{id}'s {name} list."));
                break;
            }
            if std::mem::replace(&mut listed[member as usize], true) {
                log.push(format!("Cycle in `{name}' chain of #{id}"));
                break;
            }
            list_of(record).push(member);
            member = links.next;
        }
    }
}
