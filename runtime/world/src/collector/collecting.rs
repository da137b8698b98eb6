//! Starting collections, and giving them their slices.

use stampede_value::remains;

use crate::collector::cycles::Slice;
use crate::state::candidates::{Candidates, Scope};
use crate::state::collection::Collection;
use crate::state::world::World;

impl World {
    /// Asks for a collection of all anonymous objects, to begin after this task and after any that is running.
    pub fn request_collection(&self) {
        self.collector.candidates.borrow_mut().request(Scope::All);
    }

    /// The same for those that no collection has examined, if there are any. Gives the number of the collection that
    /// will finish with them.
    pub fn request_collection_of_new(&mut self) -> Option<u64> {
        let candidates = self.collector.candidates.get_mut();
        (candidates.new_count() > 0).then(|| {
            candidates.request(Scope::New);
            candidates.ended + 1 + u64::from(self.collector.running.get_mut().is_some())
        })
    }

    pub fn has_collected(&self, number: u64) -> bool {
        self.collector.candidates.borrow().ended >= number || !self.has_collecting_to_do()
    }

    /// Whether a collection is running or due.
    #[inline]
    pub fn has_collecting_to_do(&self) -> bool {
        let candidates = self.collector.candidates.borrow();
        self.collector.running.borrow().is_some()
            || candidates.requested().is_some()
            || candidates.overdue().is_some()
    }

    /// Goes on with the running collection, or begins one that is due. It stops once that ends or has taken about so
    /// many steps, and says how many it took. A step deals with one object or one reference.
    pub fn collect_some(&self, steps: usize) -> usize {
        let candidates = &mut *self.collector.candidates.borrow_mut();
        let running = &mut *self.collector.running.borrow_mut();
        if running.is_none() {
            // Whoever asked may just have dropped a large value, whose remains would keep its cycles alive.
            let requested = candidates.requested().filter(|_| !remains::exist());
            *running =
                requested.max(candidates.overdue()).map(|scope| self.begin_collection(candidates, scope));
        }
        let Some(work) = running else { return 0 };
        let mut slice = Slice { world: self, candidates, work };
        let mut taken = 0;
        while taken < steps {
            let Some(more) = slice.advance() else {
                candidates.end(work.scope, work.survivors, work.wasted_steps);
                *running = None;
                break;
            };
            taken += more;
        }
        taken
    }

    /// Queues all the anonymous objects that only cycles keep alive, however long that takes.
    pub fn collect_garbage(&self) {
        // What a running collection holds would pass for live.
        self.collector.running.take();
        remains::free_all();
        self.collector.candidates.borrow_mut().request(Scope::All);
        self.collect_some(usize::MAX);
    }

    fn begin_collection(&self, candidates: &mut Candidates, scope: Scope) -> Box<Collection> {
        Box::new(Collection::new(scope, candidates.begin(scope), self.anonymous.len()))
    }
}
