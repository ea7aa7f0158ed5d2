//! A partition of states that can only get finer, and remembers how it did.

use std::ops::Range;

#[derive(Clone, Copy)]
struct Block {
    /// Its states lie here in `order`, the marked ones first.
    start: u32,
    marked: u32,
    end: u32,
    /// The block that it was split from. It was the smaller part, so the tree is shallow.
    parent: u32,
}

#[derive(Clone, Copy)]
struct Place {
    block: u32,
    at: u32,
}

pub(crate) struct Partition {
    order: Vec<u32>,
    places: Vec<Place>,
    /// In the order of their making.
    blocks: Vec<Block>,
    touched: Vec<u32>,
}

impl Partition {
    pub(super) fn new(states: usize) -> Self {
        let end = states as u32;
        Self {
            order: (0..end).collect(),
            places: (0..end).map(|at| Place { block: 0, at }).collect(),
            blocks: vec![Block { start: 0, marked: 0, end, parent: 0 }],
            touched: Vec::new(),
        }
    }

    pub(crate) fn block(&self, state: u32) -> u32 {
        self.places[state as usize].block
    }

    /// When two states were first in different blocks; `u32::MAX` for never.
    pub(crate) fn parted(&self, p: u32, q: u32) -> u32 {
        let (mut p, mut q, mut time) = (self.block(p), self.block(q), u32::MAX);
        while p != q {
            time = p.max(q);
            (p, q) = (p.min(q), self.blocks[time as usize].parent);
        }
        time
    }

    /// The positions of the block around position `at`. A block is only ever split in place.
    pub(super) fn around(&self, at: u32) -> Range<u32> {
        let block = self.blocks[self.block(self.order[at as usize]) as usize];
        block.start..block.end
    }

    pub(super) fn states(&self, positions: Range<u32>) -> &[u32] {
        &self.order[positions.start as usize..positions.end as usize]
    }

    pub(super) fn is_alone(&self, state: u32) -> bool {
        let block = self.blocks[self.block(state) as usize];
        block.end - block.start == 1
    }

    pub(super) fn mark(&mut self, state: u32) {
        let Place { block: id, at } = self.places[state as usize];
        let block = &mut self.blocks[id as usize];
        if at < block.marked {
            return;
        }
        if block.marked == block.start {
            self.touched.push(id);
        }
        self.order.swap(at as usize, block.marked as usize);
        self.places[self.order[at as usize] as usize].at = at;
        self.places[state as usize].at = block.marked;
        block.marked += 1;
    }

    /// Parts the marked states of each block from the others, and tells of the old block and the new.
    pub(super) fn split(&mut self, mut made: impl FnMut(u32, u32)) {
        while let Some(parent) = self.touched.pop() {
            let id = self.blocks.len() as u32;
            let block = &mut self.blocks[parent as usize];
            let Block { start, marked, end, .. } = *block;
            let (kept, moved) = if marked - start < end - marked {
                (marked..end, start..marked)
            } else {
                (start..marked, marked..end)
            };
            (block.start, block.marked, block.end) = (kept.start, kept.start, kept.end);
            if !moved.is_empty() {
                self.blocks.push(Block { start: moved.start, marked: moved.start, end: moved.end, parent });
                moved.for_each(|at| self.places[self.order[at as usize] as usize].block = id);
                made(parent, id);
            }
        }
    }
}
