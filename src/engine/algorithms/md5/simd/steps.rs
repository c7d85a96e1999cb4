//! MD5's 64 steps, for any width of vector.

/// RFC 1321's constant for each step: the first 32 bits of the sine of its number.
#[rustfmt::skip]
pub const SINES: [u32; 64] = [
    0xd76aa478, 0xe8c7b756, 0x242070db, 0xc1bdceee, 0xf57c0faf, 0x4787c62a, 0xa8304613, 0xfd469501,
    0x698098d8, 0x8b44f7af, 0xffff5bb1, 0x895cd7be, 0x6b901122, 0xfd987193, 0xa679438e, 0x49b40821,
    0xf61e2562, 0xc040b340, 0x265e5a51, 0xe9b6c7aa, 0xd62f105d, 0x02441453, 0xd8a1e681, 0xe7d3fbc8,
    0x21e1cde6, 0xc33707d6, 0xf4d50d87, 0x455a14ed, 0xa9e3e905, 0xfcefa3f8, 0x676f02d9, 0x8d2a4c8a,
    0xfffa3942, 0x8771f681, 0x6d9d6122, 0xfde5380c, 0xa4beea44, 0x4bdecfa9, 0xf6bb4b60, 0xbebfbc70,
    0x289b7ec6, 0xeaa127fa, 0xd4ef3085, 0x04881d05, 0xd9d4d039, 0xe6db99e5, 0x1fa27cf8, 0xc4ac5665,
    0xf4292244, 0x432aff97, 0xab9423a7, 0xfc93a039, 0x655b59c3, 0x8f0ccc92, 0xffeff47d, 0x85845dd1,
    0x6fa87e4f, 0xfe2ce6e0, 0xa3014314, 0x4e0811a1, 0xf7537e82, 0xbd3af235, 0x2ad7d2bb, 0xeb86d391,
];

/// By round and step: how far to rotate.
pub const ROTATIONS: [[i32; 4]; 4] = [[7, 12, 17, 22], [5, 9, 14, 20], [4, 11, 16, 23], [6, 10, 15, 21]];
/// By round: the first word of the message that it takes, and how far apart the others are.
pub const WORD_ORDERS: [(usize, usize); 4] = [(0, 1), (1, 5), (5, 3), (0, 7)];

/// The truth tables of the four rounds' functions, for inputs in the order `d`, `b`, `c`.
pub const TRUTH_TABLES: [i32; 4] = [0xb8, 0xca, 0x96, 0x65];

/// Adds a block's `$words` to `$state`, with the functions of one instruction set. It is a macro since generic code
/// cannot ask for features, and the steps are written out so that each has its constants.
macro_rules! add_block {
    ($state:ident, $words:ident, $add:ident, $logic:ident, $rotate:ident) => {
        let mut next = $state;
        add_block!(@rounds next, $words, $add, $logic, $rotate, 0 4 8 12 16 20 24 28 32 36 40 44 48 52 56 60);
        for (word, added) in $state.iter_mut().zip(next) {
            *word = $add(*word, added);
        }
    };
    (@rounds $next:ident, $words:ident, $add:ident, $logic:ident, $rotate:ident, $($first:literal)*) => {
        $(
            add_block!(@step $next, $words, $add, $logic, $rotate, $first);
            add_block!(@step $next, $words, $add, $logic, $rotate, $first + 1);
            add_block!(@step $next, $words, $add, $logic, $rotate, $first + 2);
            add_block!(@step $next, $words, $add, $logic, $rotate, $first + 3);
        )*
    };
    (@step $next:ident, $words:ident, $add:ident, $logic:ident, $rotate:ident, $step:expr) => {{
        use super::steps::{ROTATIONS, SINES, WORD_ORDERS};
        let (step, [a, b, c, d]): (usize, _) = ($step, $next);
        let (round, (first, stride)) = (step / 16, WORD_ORDERS[step / 16]);
        let sum = $add(early_sum(a, $words[(first + stride * step) % 16], SINES[step]), $logic(round, b, c, d));
        $next = [d, $add(b, $rotate(sum, ROTATIONS[round][step % 4])), b, c];
    }};
}
