//! The caches of `object.(name)`.

use stampede_value::Str;
use stampede_world::PropSite;

const NAMED_SITES: usize = 256;

/// Caches for computed property names, shared by every `object.(name)`.
pub(crate) struct NamedSites(Box<[PropSite]>);

impl Default for NamedSites {
    fn default() -> Self {
        NamedSites((0..NAMED_SITES).map(|_| PropSite::new(Str::empty())).collect())
    }
}

impl NamedSites {
    #[inline(always)]
    pub fn get(&mut self, name: &Str) -> &PropSite {
        // Long names share one place, so that the cache cannot keep many of them alive.
        let site = &mut self.0[if name.len() > 256 { 0 } else { name.folded_hash() as usize % NAMED_SITES }];
        if !site.name().ptr_eq(name) && site.name() != name {
            *site = PropSite::new(name.clone());
        }
        site
    }
}
