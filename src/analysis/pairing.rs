//! Finding each item's partner in another list.

use std::{collections::HashMap, hash::Hash};

/// Places in an old list and a new one.
pub struct Pairing {
    pub pairs: Vec<(usize, usize)>,
    pub only_old: Vec<usize>,
    pub only_new: Vec<usize>,
}

impl Pairing {
    /// Of lists of these lengths, with nothing paired yet.
    pub fn new(old: usize, new: usize) -> Self {
        Self { pairs: Vec::new(), only_old: (0..old).collect(), only_new: (0..new).collect() }
    }

    /// Gathers the free items by their keys, and lets `choose` make pairs of the old and the new ones of each key.
    pub fn pair<'a, T, K: Eq + Hash>(
        &mut self,
        (old, new): (&'a [T], &'a [T]),
        key: impl Fn(&'a T) -> K,
        choose: impl Fn(Vec<usize>, Vec<usize>) -> Vec<(usize, usize)>,
    ) {
        let mut groups: HashMap<K, (Vec<usize>, Vec<usize>)> = HashMap::new();
        self.only_old.iter().for_each(|&at| groups.entry(key(&old[at])).or_default().0.push(at));
        self.only_new.iter().for_each(|&at| groups.entry(key(&new[at])).or_default().1.push(at));

        let (mut old_taken, mut new_taken) = (vec![false; old.len()], vec![false; new.len()]);
        for (was, is) in groups.into_values().flat_map(|(old, new)| choose(old, new)) {
            (old_taken[was], new_taken[is]) = (true, true);
            self.pairs.push((was, is));
        }
        self.pairs.sort_unstable_by_key(|&(_, is)| is);
        self.only_old.retain(|&at| !old_taken[at]);
        self.only_new.retain(|&at| !new_taken[at]);
    }
}

/// The first with the first, and so on.
pub fn in_order(old: Vec<usize>, new: Vec<usize>) -> Vec<(usize, usize)> {
    old.into_iter().zip(new).collect()
}

/// Only where there is no choice.
pub fn if_alone(old: Vec<usize>, new: Vec<usize>) -> Vec<(usize, usize)> {
    if (old.len(), new.len()) == (1, 1) { in_order(old, new) } else { Vec::new() }
}
