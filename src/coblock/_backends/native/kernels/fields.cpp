// Splits lines without quotes into fields. All separators are found first, many bytes at a time,
// so that no field has to wait for the end of the one before.
#include "rows.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

namespace {

// A bit for each of 64 bytes that is the delimiter or a line end.
INLINE uint64_t separators(const char* bytes, char delimiter) {
  uint64_t bits = 0;
#ifdef __SSE2__
  UNROLLED for (int first = 0; first < 64; first += 16) {
    const __m128i some = _mm_loadu_si128(reinterpret_cast<const __m128i*>(bytes + first));
    const __m128i are_ends = _mm_cmpeq_epi8(some, _mm_set1_epi8('\n'));
    const __m128i are_delimiters = _mm_cmpeq_epi8(some, _mm_set1_epi8(delimiter));
    bits |= uint64_t(_mm_movemask_epi8(_mm_or_si128(are_ends, are_delimiters))) << first;
  }
#else
  // Every platform that wheels are built for is little-endian.
  constexpr uint64_t ONES = 0x0101010101010101, LOW = 0x7F * ONES;
  auto zeros = [](uint64_t word) { return ~(((word & LOW) + LOW) | word | LOW); };
  UNROLLED for (int first = 0; first < 64; first += 8) {
    uint64_t word;
    std::memcpy(&word, bytes + first, 8);
    const uint64_t tops = zeros(word ^ ONES * '\n') | zeros(word ^ ONES * uint8_t(delimiter));
    bits |= ((tops >> 7) * 0x0102040810204080 >> 56) << first;
  }
#endif
  return bits;
}

}  // namespace

// `lines` has `n_lines` line ends, and ends with one. Fills `ends` with -1 and then the place of
// each separator; it has room for 64 more than that. Returns whether each line has `width` fields.
KERNEL Int find_fields(const Array& lines, Int n_lines, Int delimiter, Int width,
                       const Array& ends) {
  const char* text = lines.as<char>();
  int32_t *next = ends.as<int32_t>(), *const last = next + 1 + n_lines * width;
  *next++ = -1;
  Int first = 0;
  for (; first + 64 <= lines.length && next <= last; first += 64) {
    for (uint64_t bits = separators(text + first, delimiter); bits; bits &= bits - 1)
      *next++ = first + __builtin_ctzll(bits);
  }
  for (; first < lines.length && next <= last; first++)
    if (text[first] == char(delimiter) || text[first] == '\n') *next++ = first;
  if (next != last) return false;
  for (Int line = 1; line <= n_lines; line++)
    if (text[ends.as<int32_t>()[line * width]] != '\n') return false;
  return true;
}

// Copies one field of each line, as Arrow holds strings. `ends` starts at the separator before the
// first, `bounds` with a zero, and `text` has room for all lines and 16 bytes more.
KERNEL void copy_field(const Array& lines, const Array& ends, Int width, const Array& bounds,
                       const Array& text) {
  const int32_t* cuts = ends.as<int32_t>();
  int32_t* const starts = bounds.as<int32_t>();
  for (Int line = 0; line + 1 < bounds.length; line++, cuts += width) {
    const Int first = cuts[0] + 1, length = cuts[1] - first;
    char* const to = text.as<char>() + starts[line];
    if (length <= 16 && first + 16 <= lines.length) std::memcpy(to, lines.as<char>() + first, 16);
    else std::memcpy(to, lines.as<char>() + first, length);
    starts[line + 1] = starts[line] + length;
  }
}
