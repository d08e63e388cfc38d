//! An ordered map whose neighbouring entries share one of sled's values.
//!
//! sled puts about ten values on a page, however small they are, and keeps some 400 bytes in memory for each page of
//! the store. Entry by entry, 100,000 threads would take 100 MB that way, and as long to load.
//!
//! A pack is stored under an upper bound of its keys, so an entry is in the first pack at or after its own key.

use std::collections::BTreeMap;

use sled::Db;

use super::layout::{self, unreadable};
use crate::store::backend::Result;

/// Larger packs mean fewer pages, but each change writes a whole pack.
const PACK_BYTES: usize = 2 << 10;
/// The bound of the last pack. No key starts with this byte.
const END: &[u8] = b"\xff";

type Bytes = Vec<u8>;
type Pack = BTreeMap<Bytes, Bytes>;

pub struct Tree(Db);

/// Changes that apply together. The last one to a key counts.
#[derive(Default)]
pub struct Batch(BTreeMap<Bytes, Option<Bytes>>);

impl Batch {
    pub fn insert(&mut self, key: impl Into<Bytes>, value: impl Into<Bytes>) {
        self.0.insert(key.into(), Some(value.into()));
    }

    pub fn remove(&mut self, key: impl Into<Bytes>) {
        self.0.insert(key.into(), None);
    }
}

impl Tree {
    pub fn new(db: Db) -> Self {
        Self(db)
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        Ok(self.pack_for(key)?.1.remove(key))
    }

    /// How many batches have ever been written.
    pub fn writes(&self) -> Result<u64> {
        self.get(layout::WRITES)?.map_or(Ok(0), |bytes| layout::number(&bytes))
    }

    /// The entries whose keys go on from `prefix` with any byte but FF.
    pub fn under(&self, prefix: &[u8]) -> Result<impl DoubleEndedIterator<Item = Result<(Bytes, Bytes)>> + use<>> {
        self.range(prefix.to_vec(), [prefix, END].concat())
    }

    /// Without `until` itself.
    pub fn range(
        &self,
        from: Bytes,
        until: Bytes,
    ) -> Result<impl DoubleEndedIterator<Item = Result<(Bytes, Bytes)>> + use<>> {
        let packs = self.0.range(from.clone()..=self.pack_for(&until)?.0);
        let wanted = from..until;
        Ok(packs.flat_map(move |stored| match stored.map_err(Into::into).and_then(|(_, pack)| decode(&pack)) {
            Ok(pack) => pack.into_iter().filter(|(key, _)| wanted.contains(key)).map(Ok).collect(),
            Err(error) => vec![Err(error)],
        }))
    }

    /// What the changes come to in sled's terms. Nothing else may be written before that is applied.
    pub fn prepare(&self, changes: Batch) -> Result<sled::Batch> {
        let (mut changes, mut batch) = (changes.0.into_iter().peekable(), sled::Batch::default());
        while let Some((first, _)) = changes.peek() {
            let (bound, mut pack) = self.pack_for(first)?;
            while let Some((key, value)) = changes.next_if(|(key, _)| *key <= bound || bound == END) {
                match value {
                    Some(value) => pack.insert(key, value),
                    None => pack.remove(&key),
                };
            }
            store(&mut batch, bound, &pack);
        }
        Ok(batch)
    }

    pub fn apply(&self, batch: sled::Batch) -> sled::Result<()> {
        self.0.apply_batch(batch)
    }

    pub fn flush(&self) -> sled::Result<()> {
        self.0.flush().map(drop)
    }

    /// The pack in which `key` belongs, and its bound.
    fn pack_for(&self, key: &[u8]) -> Result<(Bytes, Pack)> {
        match self.0.range(key..).next().transpose()? {
            Some((bound, pack)) => Ok((bound.to_vec(), decode(&pack)?)),
            None => Ok((END.to_vec(), Pack::new())),
        }
    }
}

/// Splits a pack that has outgrown its size into even parts, of which the last keeps the bound.
fn store(batch: &mut sled::Batch, bound: Bytes, pack: &Pack) {
    let size: usize = pack.iter().map(|(key, value)| key.len() + value.len() + 8).sum();
    let share = size / size.div_ceil(PACK_BYTES).max(1);
    let (mut part, mut entries) = (Bytes::new(), pack.iter().peekable());
    while let Some((key, value)) = entries.next() {
        for field in [key, value] {
            part.extend((field.len() as u32).to_be_bytes());
            part.extend(field);
        }
        let next = entries.peek().map(|(key, value)| key.len() + value.len() + 8);
        if next.is_some_and(|next| part.len() >= share || part.len() + next > PACK_BYTES) {
            batch.insert(key.as_slice(), std::mem::take(&mut part));
        }
    }
    if part.is_empty() { batch.remove(bound) } else { batch.insert(bound, part) }
}

fn decode(mut bytes: &[u8]) -> Result<Pack> {
    let mut field = || {
        let (length, rest) = bytes.split_first_chunk()?;
        let (field, rest) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        bytes = rest;
        Some(field.to_vec())
    };
    let mut pack = Pack::new();
    while let Some(key) = field() {
        pack.insert(key, field().ok_or_else(unreadable)?);
    }
    if bytes.is_empty() { Ok(pack) } else { Err(unreadable()) }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, option, prelude::*};

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(24))]

        #[test]
        fn it_behaves_as_an_ordered_map(
            batches in vec(vec(("[a-d]{1,3}", option::weighted(0.6, prop_oneof![0..300usize, 0..5000usize])), 0..30), 1..12),
            prefix in "[a-d]{0,2}",
        ) {
            let folder = tempfile::tempdir().unwrap();
            let (tree, mut model) = (Tree::new(sled::open(folder.path()).unwrap()), Pack::new());
            for (round, changes) in (0u8..).zip(batches) {
                let mut batch = Batch::default();
                for (key, length) in changes.iter().cloned() {
                    match length.map(|length| vec![round; length]) {
                        Some(value) => drop((batch.insert(key.as_str(), &*value), model.insert(key.into(), value))),
                        None => drop((batch.remove(key.as_str()), model.remove(key.as_bytes()))),
                    }
                }
                tree.apply(tree.prepare(batch).unwrap()).unwrap();
                for (key, _) in changes {
                    prop_assert_eq!(tree.get(key.as_bytes()).unwrap(), model.get(key.as_bytes()).cloned());
                }
                let expected = || model.clone().into_iter().filter(|(key, _)| key.starts_with(prefix.as_bytes()));
                let found = || tree.under(prefix.as_bytes()).unwrap().map(Result::unwrap);
                prop_assert!(found().eq(expected()) && found().rev().eq(expected().rev()));
            }
        }
    }

    #[test]
    fn a_pack_that_is_cut_short_is_damage() {
        assert!(decode(b"\0\0\0\x01k\0\0\0\x02v").is_err() && decode(b"\0\0\0\x05k").is_err());
    }
}
