//! The adaptive predictor of one channel of sound, in RAR 2's audio blocks and RAR 3's audio filter.

#[derive(Clone, Copy, Default)]
pub struct Channel {
    weights: [i32; 5],
    deltas: [i32; 4],
    pub last_delta: i32,
    last: u8,
    /// What the error would have been with the weights as they are, and with each one less or more.
    errors: [u32; 11],
    samples: u32,
}

impl Channel {
    /// The next sample in RAR 2, which also weighs the last change in any channel.
    pub fn sample_v2(&mut self, residual: u8, neighbour: i32) -> u8 {
        self.samples = self.samples.wrapping_add(1);
        let [first, second, third, fourth] = self.shift_deltas();
        self.predict(residual, [first, second, third, fourth, neighbour])
    }

    pub fn sample_v3(&mut self, residual: u8) -> u8 {
        let [first, second, third, _] = self.shift_deltas();
        let sample = self.predict(residual, [first, second, third, 0, 0]);
        self.samples += 1;
        sample
    }

    fn shift_deltas(&mut self) -> [i32; 4] {
        let [first, second, third, _] = self.deltas;
        self.deltas = [self.last_delta, self.last_delta - first, second, third];
        self.deltas
    }

    fn predict(&mut self, residual: u8, terms: [i32; 5]) -> u8 {
        let change: i32 = self.weights.iter().zip(terms).map(|(weight, term)| weight * term).sum();
        let sample = self.last.wrapping_add((change >> 3) as u8).wrapping_sub(residual);
        (self.last_delta, self.last) = (i32::from(sample.wrapping_sub(self.last).cast_signed()), sample);
        let error = 8 * i32::from(residual.cast_signed());
        self.errors[0] += error.unsigned_abs();
        for (index, term) in terms.into_iter().enumerate() {
            self.errors[2 * index + 1] += error.abs_diff(term);
            self.errors[2 * index + 2] += error.abs_diff(-term);
        }
        if self.samples.is_multiple_of(32) {
            self.adapt();
        }
        sample
    }

    fn adapt(&mut self) {
        let errors = std::mem::take(&mut self.errors);
        let Some(best @ 1..) = (0..errors.len()).min_by_key(|&index| errors[index]) else { return };
        let weight = &mut self.weights[(best - 1) / 2];
        *weight = (*weight + if best % 2 == 1 { -1 } else { 1 }).clamp(-17, 16);
    }
}
