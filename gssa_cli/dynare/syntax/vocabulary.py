"""Every statement and option of Dynare 5.3, sorted by what reading a file does with it.

Each one is followed, or cannot affect the result, or is refused for the purposes that it would affect.
A word that is in none of these lists is refused.
"""

from typing import NamedTuple


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# The purposes for which a file is read: to solve it under risk, to follow its path, or to take it to data.
PATH, DATA = ("path",), ("estimation",)
ALL = ("", *PATH, *DATA)


class Objection(NamedTuple):
    """Something that is not followed, and so is refused for these purposes."""

    purposes: tuple[str, ...]
    remedy: str = "Remove it."
    harmless: tuple[str, ...] = ("0", "")  # the values at which an option changes nothing


DECLARATIONS = _words("var varexo varexo_det parameters trend_var log_trend_var model_local_variable")
EXOGENOUS = ("varexo", "varexo_det")
DISCOUNT = "optimal_policy_discount_factor"  # the parameter that `ramsey_model` declares

# These go on to change parameters, by means that only Dynare has.
CHANGING_COMMANDS = _words("estimation method_of_moments osr")
STOCHASTIC_COMMANDS = _words("stoch_simul ramsey_policy discretionary_policy")
SETUP_COMMANDS = _words("simul perfect_foresight_setup perfect_foresight_with_expectation_errors_setup")
PATH_COMMANDS = _words(
    "simul perfect_foresight_solver perfect_foresight_with_expectation_errors_solver occbin_solver"
)
# In a file without `stoch_simul`, the model is read up to the first of these.
SOLVING_COMMANDS = PATH_COMMANDS | _words(
    "extended_path identification dynare_sensitivity sensitivity calib_smoother forecast"
)
# Dynare keeps the options of these for all later commands.
LASTING_OPTIONS = (STOCHASTIC_COMMANDS | SETUP_COMMANDS | PATH_COMMANDS) | _words(
    "steady estimation osr calib_smoother forecast shock_decomposition realtime_shock_decomposition"
)
# These leave the estimated parameters at some draw or estimate, unless `parameter_set` is the calibration.
MOVING_COMMANDS = _words(
    """dynare_sensitivity sensitivity prior_function posterior_function calib_smoother conditional_forecast
    shock_decomposition realtime_shock_decomposition"""
)
# These report on a model or work on another one, whatever their options.
REPORTING_COMMANDS = _words(
    """bvar_density bvar_forecast bvar_irf collect_latex_files compilation_setup dsample dynare_sensitivity
    dynasave dynatype evaluate_planner_objective external_function initial_condition_decomposition
    model_comparison model_diagnostics model_info ms_compute_mdd ms_compute_probabilities ms_estimation
    ms_forecast ms_irf ms_simulation ms_variance_decomposition occbin_graph occbin_write_regimes osr_params
    plot_conditional_forecast plot_shock_decomposition posterior_function print_bytecode_dynamic_model
    print_bytecode_static_model prior_function resid rplot save_params_and_steady_state sbvar sensitivity
    set_time squeeze_shock_decomposition svar svar_global_identification_check trend_component_model
    var_model write_latex_definitions write_latex_dynamic_model write_latex_original_model
    write_latex_parameter_table write_latex_prior_table write_latex_static_model
    write_latex_steady_state_model"""
)
COMMANDS = (CHANGING_COMMANDS | SOLVING_COMMANDS | LASTING_OPTIONS | REPORTING_COMMANDS) | _words(
    """check conditional_forecast data histval_file initval_file load_params_and_steady_state model_options
    occbin_setup periods ramsey_model smoother2histval unit_root_vars varexobs"""
)
WITH_AN_ARGUMENT = _words("load_params_and_steady_state")  # a file's name stands in the place of options
# The parser keeps the entries of these blocks as text.
OTHER_BLOCKS = _words(
    """conditional_forecast_paths deterministic_trends epilogue filter_initial_state generate_irfs
    heteroskedastic_shocks init2shocks irf_calibration matched_irfs matched_irfs_weights matched_moments
    moment_calibration optim_weights osr_params_bounds perfect_foresight_controlled_paths shock_groups
    shock_paths svar_identification"""
)

_EDIT = Objection(ALL, "Make the change in the `model` block itself.")
_AUXILIARY = Objection(ALL, "Write out the equations that it stands for in the `model` block.")
IN_BLOCKS = Objection(PATH, "State the path with `histval`, `endval` and `shocks`.")
_IN_DATA = Objection(DATA)

# These change the model itself, wherever they stand.
REFUSED = {
    **dict.fromkeys(["model_replace", "model_remove", "var_remove"], _EDIT),
    **dict.fromkeys(["pac_model", "pac_target_info", "var_expectation_model"], _AUXILIARY),
    "markov_switching": Objection(ALL, "For a Markov chain, write a model file with `chains`."),
    "heterogeneity_dimension": Objection(ALL, "Write a model file with `agents`."),
}
# These matter only if they come before the command at which the model is taken.
UNFOLLOWED_STATEMENTS = {
    **dict.fromkeys(["initval_file", "histval_file", "smoother2histval", "shock_paths"], IN_BLOCKS),
    **dict.fromkeys(["perfect_foresight_controlled_paths", "endval(learnt_in)"], IN_BLOCKS),
    **dict.fromkeys(["heteroskedastic_shocks", "filter_initial_state", "deterministic_trends"], _IN_DATA),
    "varexobs": _IN_DATA,
    "prior": Objection(DATA, "State the priors in `estimated_params`."),
}
# The files that Dynare finds by the model's name. NAME_steadystate.m and NAME_prior_restrictions.m
# are followed.
UNFOLLOWED_FILES = {
    "{}/hooks/priorprocessing.m": Objection(ALL),
    "{}/hooks/postprocessing.m": Objection(ALL),
}
# What MATLAB may assign to. Any other field of M_ is refused, and any other of oo_ is only a result.
UNFOLLOWED_FIELDS = {
    **dict.fromkeys(["M_.det_shocks", "M_.surprise_shocks", "M_.endo_histval", "M_.exo_histval"], IN_BLOCKS),
    **dict.fromkeys(["M_.exo_det_histval", "oo_.exo_det_simul", "oo_.initval_series"], IN_BLOCKS),
    **dict.fromkeys(["ys0_", "ex0_"], IN_BLOCKS),
    **dict.fromkeys(["M_.Correlation_matrix", "M_.Correlation_matrix_ME"], _IN_DATA),
    **dict.fromkeys(["M_.sigma_e_is_diagonal", "M_.filter_initial_state"], _IN_DATA),
    **dict.fromkeys(["M_.heteroskedastic_shocks", "estim_params_", "bayestopt_", "dataset_"], _IN_DATA),
}
HARMLESS_MODEL_FIELDS = _words(
    """dname endo_names_long endo_names_tex exo_names_long exo_names_tex param_names_long param_names_tex
    shock_groups"""
)

# Options have one meaning in all commands and in `options_`, in which some have another name.
FIELD_NAMES = {"steadystate.nocheck": "nocheck", "occbin.simul.periods": "simul_periods"}
FIELD_NAMES |= {"solve_tolf": "tolf", "use_calibration_initialization": "use_calibration"}
FOLLOWED_OPTIONS = {
    **dict.fromkeys(_words("homotopy_mode nocheck overwrite planner_discount instruments"), ALL),
    **dict.fromkeys(
        _words("periods simul_periods surprise learnt_in endval_steady relative_to_initval"), PATH
    ),
    "linear_approximation": PATH,
    **dict.fromkeys(_words("datafile xls_sheet xls_range first_obs nobs presample prefilter logdata"), DATA),
    **dict.fromkeys(_words("loglinear mode_file use_calibration parameter_set prior_trunc"), DATA),
}
UNFOLLOWED_OPTIONS = {
    "partial_information": Objection(("", *DATA), "In gssa, agents observe every variable."),
    **dict.fromkeys(_words("discretionary_policy ramsey_policy"), Objection(ALL, "Use `ramsey_model`.")),
    **dict.fromkeys(_words("terminal_condition initval_file occbin.simul.endo_init"), IN_BLOCKS),
    **dict.fromkeys(_words("occbin.simul.shocks occbin.simul.exo_pos"), IN_BLOCKS),
    "lik_init": Objection(DATA, "Use 1, 2, 3 or 4.", harmless=("1", "2", "3", "4")),
    "harvey_scale_factor": Objection(DATA, harmless=("10",)),
    "last_obs": Objection(DATA, "Use `nobs`."),
    "nonlinear_filter_initialization": Objection(DATA, harmless=("1", "2")),
    **dict.fromkeys(
        _words(
            """dsge_var endogenous_prior heteroskedastic_filter noconstant dataset varobs
            trend_coeffs prior_restrictions endogenous_prior_restrictions
            initialize_estimated_parameters_with_the_prior_mode"""
        ),
        _IN_DATA,
    ),
}
# These choose how Dynare computes, or what it reports. A field of `options_` covers those inside it.
HARMLESS_OPTIONS = _words(
    """aces_solver additional_optimizer_steps advanced aim_solver all_values_required analytic_derivation
    analytic_derivation_mode analytic_standard_errors ar balanced_growth_test_tol bandpass bandpass_filter
    bartlett_kernel_lag bayesian_irf bayesian_th_moments block bnlms bounded_shock_support burnin bvar
    bvar_prior_decay bvar_prior_flat bvar_prior_lambda bvar_prior_mu bvar_prior_omega bvar_prior_tau
    bvar_prior_train bvar_replic bytecode checks_via_subsets cmaes colormap conditional_forecast
    conditional_variance_decomposition conf_sig consider_all_endogenous consider_all_endogenous_and_auxiliary
    consider_only_observed console_mode constant_simulation_length contemporaneous_correlation
    controlled_varexo convergence cova_compute cpf_weights csminwel cutoff debug
    differentiate_forward_vars diffuse_filter diffuse_kalman_tol dirname discretionary_tol
    distribution_approximation dr
    dr_cycle_reduction dr_cycle_reduction_tol dr_display_tol dr_logarithmic_reduction
    dr_logarithmic_reduction_maxiter dr_logarithmic_reduction_tol drop dsge_varlag dynatol
    endogenous_terminal_period ep fast_kalman_filter fast_realtime figures file filter_algorithm
    filter_covariance filter_decomposition filter_step_ahead filter_use_relaxation
    filtered_theoretical_moments_grid filtered_vars first_simulation_period forecast forecasts
    geweke_interval gmhmaxlik gradient_epsilon gradient_method graph graph_format graph_save_formats
    graphics grid_nbr gsa_sample_file gstep hessian homotopy_force_continue
    homotopy_initial_step_size homotopy_min_step_size homotopy_step_size_increase_success_count
    homotopy_steps hp_filter hp_ngrid huge_number hybrid impulse_responses infile init_state initial_date
    initial_period invars irf irf_opt irf_plot_threshold irf_shocks jacobian_flag k_order_solver kalman
    kalman_algo kalman_tol keep_kalman_algo_if_singularity_is_detected last_simulation_period lik_algo
    likelihood_check_ahead_periods likelihood_curb_retrench likelihood_inversion_filter
    likelihood_max_kalman_iterations likelihood_maxit likelihood_periodic_solution likelihood_periods
    likelihood_piecewise_kalman_filter linear lmmcp load_ident_files load_mh_file
    load_results_after_load_mh lyapunov lyapunov_complex_threshold lyapunov_db lyapunov_doubling_tol
    lyapunov_fixed_point_tol lyapunov_fp lyapunov_srs marginal_data_density markowitz max_dim_cova_group
    max_dim_subsets_groups maxit maxit_ maxnumberofbytes mcmc_jumping_covariance mfs mh_conf_sig mh_drop
    mh_init_scale mh_init_scale_factor mh_initialize_from_previous_mcmc
    mh_initialize_from_previous_mcmc_directory mh_initialize_from_previous_mcmc_prior
    mh_initialize_from_previous_mcmc_record mh_jscale mh_nblck mh_nblocks mh_posterior_mode_estimation
    mh_recover mh_replic mh_tune_guess mh_tune_jscale minimal_solving_periods minimal_workspace mode_check
    mode_check_neighbourhood_size mode_check_number_of_points mode_check_symmetric_plots mode_compute
    mom_method moments_varendo ms name newrat nk no_graph no_homotopy no_identification_minimal
    no_identification_moments no_identification_reducedform no_identification_spectrum
    no_identification_strength no_init_estimation_check_first_obs no_posterior_kernel_density no_static
    nocorr nodecomposition nodiagnostic nodisplay nofunctions nograph nointeractive nomodelsummary nomoments
    noprint normalize_jacobians number_of_particles occbin one_sided_hp_filter opt_algo optim optim_opt
    order osr outfile outvars parallel parallel_info parallel_local_files particle particle_filter_options
    particleswarm penalized_estimator period planner_discount_latex_name plot_priors plot_shock_decomp
    posterior_graph posterior_max_subsample_draws posterior_nograph posterior_sampler_options
    posterior_sampling_method print prior_draws prior_interval prior_mc prior_range
    proposal_approximation pruning qz_criterium qz_zero_threshold raftery_lewis_diagnostics
    raftery_lewis_qrs ramsey relative_irf replic resampling resampling_method resampling_threshold
    rescale_prediction_error_covariance riccati_tol robust_lin_solve rplottype saopt save_realtime scalv
    schur_vec_tol se_tolx seed selected_variables_only series shock_decomp silent_optimizer simplex simpsa
    simul simul_check_ahead_periods simul_curb_retrench simul_debug simul_max_check_ahead_periods
    simul_maxit simul_periodic_solution simul_replic simul_reset_check_ahead_periods simulation_multiple
    slowc smoothed_state_uncertainty smoother smoother_check_ahead_periods smoother_curb_retrench
    smoother_inversion_filter smoother_maxit smoother_periodic_solution smoother_periods
    smoother_piecewise_kalman_filter smoother_redux smpl solve_algo solve_tolx solveopt solver_periods
    spectral_density spectraldensity stack_solve_algo static_mfs steady steady_markowitz steady_maxit
    steady_solve_algo steady_tolf steady_tolx sub_draws sylvester sylvester_fixed_point_tol sylvester_fp
    taper_steps tex threads timing tol_deriv tol_rank tol_sv tolf tolx use_dll use_mh_covariance_matrix
    use_penalized_objective_for_hessian use_shock_groups use_univariate_filters_if_singularity_is_detected
    useautocorr verbose verbosity weighting_matrix weighting_matrix_scaling_factor with_epilogue xtick
    xticklabel zero_moments_tolerance"""
)
OPTIONS = HARMLESS_OPTIONS | {*FOLLOWED_OPTIONS, *UNFOLLOWED_OPTIONS}
# Those of Dynare's command line, which a file's first line may give. -D and -I are followed.
HARMLESS_FLAGS = _words(
    """compute_xrefs conffile console debug fast json jsonderivsimple jsonstdout language linemacro
    matlabroot mexext minimal_workspace noclearall nocommutativity noemptylinemacro nograph nointeractive
    nolinemacro nolog nopathchange nopreprocessoroutput nostrict notime notmpterms nowarn onlyclearglobals
    onlyjson onlymacro onlymodel output parallel parallel_slave_open_mode parallel_test parallel_use_psexec
    params_derivs_order savemacro stochastic transform_unary_ops use_dll warn_uninit"""
)

# MATLAB's and Dynare's functions that only show or save something. Any other could change the model.
HARMLESS_MATLAB = _words(
    """annotation area assert axes axis bar beep box clc clf close colorbar colormap contour copyfile csvwrite
    datatomfile dbstop delete diary disp display dlmwrite drawnow dynare_version echo errorbar fclose fflush
    figure fill format fprintf generate_trace_plots gcf grid hist histogram hold keyboard lasterr legend line
    mesh mkdir more narginchk orient pause pkg plot plot3 print printf profile rand randn rehash rmdir rmpath
    rng saveas savefig scatter send_endogenous_variables_to_workspace send_exogenous_variables_to_workspace
    send_irfs_to_workspace set set_dynare_seed sgtitle shg skipline stairs subplot suptitle surf text tic
    title toc trace_plot validateattributes warning who whos writematrix writetable xlabel xlim xline
    xlswrite xticklabels xticks ylabel ylim yline yticks zlabel"""
)
