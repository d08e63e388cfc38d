//! Values of any size, kept in small pieces.
//!
//! sled keeps sixteen values to a page and at least 256 pages in memory, and puts a page of over 128 KiB in a file
//! that it never syncs. Small pieces bound the memory, and keep everything in the log.

use super::{
    layout::{self, unreadable},
    packs::{Batch, Tree},
};
use crate::store::backend::Result;

const PIECE_BYTES: usize = 4 << 10;

pub fn read(db: &Tree, key: &[u8]) -> Result<Option<Vec<u8>>> {
    db.get(key)?.map(|head| join(db, key, &head)).transpose()
}

/// The whole value, given what is stored under its own key.
pub fn join(db: &Tree, key: &[u8], head: &[u8]) -> Result<Vec<u8>> {
    let (more, first) = split_head(head)?;
    let mut value = first.to_vec();
    for number in 0..more {
        value.extend_from_slice(&db.get(&layout::piece_key(key, number))?.ok_or_else(unreadable)?);
    }
    Ok(value)
}

/// How many more pieces there are, and the first.
pub fn split_head(head: &[u8]) -> Result<(u32, &[u8])> {
    head.split_first_chunk().map(|(more, first)| (u32::from_be_bytes(*more), first)).ok_or_else(unreadable)
}

/// Replaces or deletes a value. A batch may do so only once for each key.
pub fn write(db: &Tree, batch: &mut Batch, key: &[u8], value: Option<&[u8]>) -> Result<()> {
    if let Some(head) = db.get(key)? {
        batch.remove(key);
        for number in 0..split_head(&head)?.0 {
            batch.remove(layout::piece_key(key, number));
        }
    }
    let Some(value) = value else { return Ok(()) };
    let (first, rest) = value.split_at(value.len().min(PIECE_BYTES));
    let mut more = 0_u32;
    for piece in rest.chunks(PIECE_BYTES) {
        batch.insert(layout::piece_key(key, more), piece);
        more += 1;
    }
    batch.insert(key, [&more.to_be_bytes(), first].concat());
    Ok(())
}
