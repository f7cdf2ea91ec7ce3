# Zhang and Shu's limiter: idle unless density or pressure would reach zero.
name: positivity
