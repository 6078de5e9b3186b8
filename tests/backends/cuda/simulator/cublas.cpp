// The part of cuBLAS that coblock and the baseline in cupyx call. Matrices are column-major.
#include "simulator.h"

constexpr int BLAS_INVALID_VALUE = 7, BLAS_NOT_SUPPORTED = 15;
struct Handle {
  int device;
  void* stream = nullptr;
  int has_scalars_on_device = false;
};

API cublasCreate_v2(Handle** handle) { return *handle = new Handle{device}, SUCCESS; }
API cublasDestroy_v2(Handle*) { return SUCCESS; }
API cublasSetStream_v2(Handle* handle, void* stream) { return handle->stream = stream, SUCCESS; }

template <class T> static T cell(const T* matrix, s64 step, bool is_transposed, s64 i, s64 j) {
  return is_transposed ? matrix[i * step + j] : matrix[j * step + i];
}

API cublasGemmStridedBatchedEx(Handle* handle, int transposes_a, int transposes_b, int m, int n,
                               int k, void* alpha, void* a, int type, int lda, s64 stride_a,
                               void* b, int, int ldb, s64 stride_b, void* beta, void* c, int,
                               int ldc, s64 stride_c, int count) {
  if (type > 1) return BLAS_NOT_SUPPORTED;  // neither float32 nor float64
  if (handle->device != device || std::min({m, n, k}) < 0 || ldc < std::max(1, m) ||
      lda < std::max(1, transposes_a ? k : m) || ldb < std::max(1, transposes_b ? n : k))
    return BLAS_INVALID_VALUE;
  with_type(9 + type, [&]<class T>(T) {
    call_library(handle->stream, [=, alpha = *(T*)alpha, beta = *(T*)beta] {
      for (s64 batch = 0; batch < count; ++batch)
        for (s64 j = 0; j < n; ++j)
          for (s64 i = 0; i < m; ++i) {
            f64 total = 0;
            for (s64 l = 0; l < k; ++l)
              total += (f64)cell((T*)a + batch * stride_a, lda, transposes_a, i, l) *
                       cell((T*)b + batch * stride_b, ldb, transposes_b, l, j);
            T& result = ((T*)c)[batch * stride_c + j * ldc + i];
            result = alpha * total + (beta ? beta * result : 0);
          }
    });
  });
  return SUCCESS;
}

API cublasGemmEx(Handle* handle, int transposes_a, int transposes_b, int m, int n, int k,
                 void* alpha, void* a, int type, int lda, void* b, int, int ldb, void* beta,
                 void* c, int, int ldc) {
  return cublasGemmStridedBatchedEx(handle, transposes_a, transposes_b, m, n, k, alpha, a, type,
                                    lda, 0, b, type, ldb, 0, beta, c, type, ldc, 0, 1);
}

// CuPy changes a matrix's order with these, and gives the second matrix the factor 0.
#define GEAM(name, T)                                                                            \
  API name(Handle* handle, int transposes, int, int m, int n, T* alpha, T* a, int lda, T* beta,  \
           T*, int, T* c, int ldc) {                                                             \
    return *beta ? BLAS_NOT_SUPPORTED : call_library(handle->stream, [=, alpha = *alpha] {       \
      for (s64 j = 0; j < n; ++j)                                                                \
        for (s64 i = 0; i < m; ++i) c[j * ldc + i] = alpha * cell(a, lda, transposes, i, j);     \
    });                                                                                          \
  }
GEAM(cublasSgeam, f32)
GEAM(cublasDgeam, f64)

// A scalar argument. One on the device is read when the work is done, and one on the host at once.
static auto scalar(Handle* handle, f32* given) {
  const f32* later = handle->has_scalars_on_device ? given : nullptr;
  return [later, now = later ? 0 : *given] { return later ? *later : now; };
}

API cublasGetPointerMode_v2(Handle* handle, int* mode) {
  return *mode = handle->has_scalars_on_device, SUCCESS;
}

API cublasSetPointerMode_v2(Handle* handle, int mode) {
  return handle->has_scalars_on_device = mode, SUCCESS;
}

static int give_scalar(Handle* handle, std::function<void()> work) {
  call_library(handle->stream, work);
  return handle->has_scalars_on_device ? SUCCESS : cudaStreamSynchronize((Stream*)handle->stream);
}

// Vectors are taken to be contiguous.
API cublasSdot_v2(Handle* handle, int n, f32* x, int, f32* y, int, f32* result) {
  return give_scalar(handle, [=] { *result = std::inner_product(x, x + n, y, 0.0); });
}

API cublasSnrm2_v2(Handle* handle, int n, f32* x, int, f32* result) {
  return give_scalar(handle, [=] { *result = sqrt(std::inner_product(x, x + n, x, 0.0)); });
}

API cublasSaxpy_v2(Handle* handle, int n, f32* alpha, f32* x, int, f32* y, int) {
  return call_library(handle->stream, [=, alpha = scalar(handle, alpha)] {
    if (alpha() == 0) return;  // so that a NaN in x does not count, as BLAS specifies
    for (int i = 0; i < n; ++i) y[i] += alpha() * x[i];
  });
}

API cublasSgemv_v2(Handle* handle, int transposes, int m, int n, f32* alpha, f32* a, int lda,
                   f32* x, int, f32* beta, f32* y, int) {
  if (transposes) std::swap(m, n);
  const auto factor = scalar(handle, alpha), kept = scalar(handle, beta);
  return call_library(handle->stream, [=] {
    for (int i = 0; i < m; ++i) {
      f64 total = 0;
      for (int j = 0; j < n; ++j) total += cell(a, lda, transposes, i, j) * x[j];
      y[i] = factor() * total + (kept() ? kept() * y[i] : 0);
    }
  });
}
