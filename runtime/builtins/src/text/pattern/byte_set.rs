//! Sets of bytes, for character classes and for what may come next in a pattern.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ByteSet([u64; 4]);

impl ByteSet {
    pub const NONE: ByteSet = ByteSet([0; 4]);
    pub const ALL: ByteSet = ByteSet([u64::MAX; 4]);

    pub fn of(belongs: impl Fn(u8) -> bool) -> ByteSet {
        let mut set = ByteSet::default();
        (0..=u8::MAX).filter(|byte| belongs(*byte)).for_each(|byte| set.insert(byte));
        set
    }

    pub fn single(byte: u8) -> ByteSet {
        let mut set = ByteSet::default();
        set.insert(byte);
        set
    }

    pub fn insert(&mut self, byte: u8) {
        self.0[usize::from(byte >> 6)] |= 1 << (byte & 63);
    }

    #[inline]
    pub fn contains(&self, byte: u8) -> bool {
        self.0[usize::from(byte >> 6)] >> (byte & 63) & 1 != 0
    }

    /// Its least and greatest members, if it has no others.
    pub fn as_pair(&self) -> Option<[u8; 2]> {
        if self.0.iter().map(|word| word.count_ones()).sum::<u32>() > 2 {
            return None;
        }
        let members = || (0..=u8::MAX).filter(|byte| self.contains(*byte));
        Some([members().next()?, members().next_back()?])
    }

    pub fn union(self, other: ByteSet) -> ByteSet {
        ByteSet(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }

    pub fn complement(self) -> ByteSet {
        ByteSet(self.0.map(|word| !word))
    }

    pub fn overlaps(&self, other: &ByteSet) -> bool {
        self.0.iter().zip(other.0).any(|(ours, theirs)| ours & theirs != 0)
    }

    /// Makes each capital letter a member exactly when its small letter is.
    pub fn ignoring_case(mut self) -> ByteSet {
        const CAPITALS: u64 = ((1 << 26) - 1) << (b'A' - 64);
        self.0[1] = self.0[1] & !CAPITALS | self.0[1] >> 32 & CAPITALS;
        self
    }
}
