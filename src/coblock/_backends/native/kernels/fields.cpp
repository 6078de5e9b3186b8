// Cutting lines without quotes into fields.
#include "rows.h"

// As Arrow holds strings. `text` has room for all lines and 8 bytes more; None is a field not
// wanted.
struct Column {
  Array bounds, text;
};

namespace {

// Marks the top bit of the first byte of `word` that is `byte`, and perhaps of later ones.
INLINE uint64_t marks(uint64_t word, unsigned char byte) {
  constexpr uint64_t ONES = 0x0101010101010101;
  word ^= ONES * byte;
  return (word - ONES) & ~word & ONES << 7;
}

// Copies the field at `from`, and perhaps 8 bytes more, unless `to` is null. Returns its length.
INLINE Int copy_field(const char* from, const char* end, char delimiter, char* to) {
  Int length = 0;
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
  for (uint64_t word; end - from >= length + 8; length += 8) {
    std::memcpy(&word, from + length, 8);
    if (to) std::memcpy(to + length, &word, 8);
    if (const uint64_t stops = marks(word, delimiter) | marks(word, '\n'))
      return length + __builtin_ctzll(stops) / 8;
  }
#endif
  for (; from[length] != delimiter && from[length] != '\n'; length++)
    if (to) to[length] = from[length];
  return length;
}

}  // namespace

// `lines` has `n_lines` line ends, and ends with one. Returns whether each line has `width` fields.
KERNEL Int split_fields(const Array& lines, Int n_lines, Int delimiter, const Column* columns,
                        Int width) {
  const char *next = lines.as<char>(), *end = next + lines.length;
  for (Int line = 0; line < n_lines; line++) {
    for (Int field = 0; field < width; field++) {
      if (int32_t* bounds = columns[field].bounds.as<int32_t>()) {
        const Int length =
            copy_field(next, end, delimiter, columns[field].text.as<char>() + bounds[line]);
        bounds[line + 1] = bounds[line] + length;
        next += length;
      } else {
        next += copy_field(next, end, delimiter, nullptr);
      }
      if ((*next++ == '\n') != (field == width - 1)) return false;
    }
  }
  return true;
}
